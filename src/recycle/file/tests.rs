use super::*;
use std::path::PathBuf;
use tempfile::{TempDir, tempdir};

/// Two eigenvectors of diag(1 + i, 2, 3) and their images, written by another program from the
/// documented layout.
const VERSION_1: &[u8] = include_bytes!("../../../tests/data/version-1-from-the-format.bin");

fn scratch() -> (TempDir, PathBuf) {
    let directory = tempdir().unwrap();
    let path = directory.path().join("space");
    (directory, path)
}

fn save<T: Scalar>(path: &Path, layout: &Layout, values: &[T]) -> Result<()> {
    let all = Columns::new(values, layout.rows, layout.dim * layout.blocks)?;
    write::<T>(path, layout, |block, first, mut columns| {
        columns.copy_from(all.part(block * layout.dim + first, columns.count()));
    })
}

fn load<T: Scalar>(path: &Path, rows: usize) -> Result<(Layout, Vec<T>)> {
    let (layout, columns) = read::<T>(path, rows)?;
    let values = (0..columns.columns()).flat_map(|index| columns.view().column(index));
    Ok((layout, values.copied().collect()))
}

fn load_bytes(bytes: &[u8]) -> Result<(Layout, Vec<Complex64>)> {
    let (_directory, path) = scratch();
    fs::write(&path, bytes).unwrap();
    load(&path, 3)
}

fn layout(rows: usize, dim: usize, blocks: usize) -> Layout {
    let estimates = if blocks > 1 { dim } else { 0 };
    let values = (0..estimates).map(|i| Complex64::new(i as f64, -0.5)).collect();
    Layout { rows, dim, blocks, transformed: blocks == 4, values, norms: [4.0, 1.0] }
}

fn round_trip<T: Scalar>() {
    let (directory, path) = scratch();
    for (rows, dim, blocks) in [(5, 2, 1), (5, 3, 2), (4097, 2, 3), (0, 4, 2), (5, 2, 4), (7, 0, 2)]
    {
        let value = |i| T::from_complex(Complex64::cis(i as f64));
        let values: Vec<T> = (0..rows * dim * blocks).map(value).collect();
        let layout = layout(rows, dim, blocks);
        save(&path, &layout, &values).unwrap();
        assert_eq!(load(&path, rows).unwrap(), (layout, values));
    }
    assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 1);
}

#[test]
fn what_is_written_reads_back() {
    round_trip::<f64>();
    round_trip::<Complex64>();
}

#[test]
fn version_1_keeps_its_bytes() {
    let (layout, values) = load_bytes(VERSION_1).unwrap();
    assert_eq!((layout.dim, layout.blocks), (2, 2));
    assert_eq!(layout.norms, [3.0, 1.0]);
    assert_eq!(layout.values, [Complex64::new(1.0, 1.0), 2.0.into()]);
    assert_eq!((values[0], values[4]), (Complex64::I, Complex64::ONE));
    assert_eq!((values[6], values[10]), (Complex64::I - 1.0, 2.0.into()));
    let (_directory, path) = scratch();
    save(&path, &layout, &values).unwrap();
    assert_eq!(fs::read(&path).unwrap(), VERSION_1);
}

#[test]
fn every_flipped_bit_and_every_other_length_is_refused() {
    let flipped = (0..VERSION_1.len() * 8).map(|bit| {
        let mut bytes = VERSION_1.to_vec();
        bytes[bit / 8] ^= 1 << (bit % 8);
        bytes
    });
    let truncated = (0..VERSION_1.len()).map(|length| VERSION_1[..length].to_vec());
    for bytes in flipped.chain(truncated).chain([[VERSION_1, &[0]].concat()]) {
        assert!(matches!(load_bytes(&bytes), Err(Error::Io(_))), "{bytes:?}");
    }
}

#[test]
fn a_bad_header_is_refused_with_its_cause() {
    let header =
        |parts, rows, dim, blocks| Header { version: 1, parts, rows, dim, blocks }.encode();
    let mut newer = VERSION_1.to_vec();
    newer[MAGIC.len()] = 3;
    for (bytes, cause) in [
        (b"%%MatrixMarket matrix array real general".to_vec(), "not a recycle file"),
        (newer, "version 3"),
        (header(2, u64::MAX, 1 << 20, 3), "its header implies"),
        (header(2, 0, u32::MAX, 1), "exceeds the limit"),
        (header(3, 3, 0, 1), "header is damaged"),
        (header(2, 3, 0, 4), "header is damaged"),
    ] {
        let error = load_bytes(&bytes).unwrap_err();
        assert!(matches!(&error, Error::Io(text) if text.contains(cause)), "{error:?}");
    }
}

#[test]
fn another_size_or_scalar_type_is_an_invalid_argument() {
    let (_directory, path) = scratch();
    fs::write(&path, VERSION_1).unwrap();
    for error in [load::<Complex64>(&path, 4).err(), load::<f64>(&path, 3).err()] {
        assert!(
            matches!(error, Some(Error::InvalidArgument(text)) if text.contains("3 complex rows"))
        );
    }
}

#[test]
fn nan_under_a_valid_checksum_is_refused() {
    let end = VERSION_1.len() - CHECKSUM_BYTES;
    for offset in [HEADER_BYTES, end - 8] {
        let mut bytes = VERSION_1[..end].to_vec();
        bytes[offset..][..8].copy_from_slice(&f64::NAN.to_le_bytes());
        bytes.extend(checksum(&bytes));
        assert!(matches!(load_bytes(&bytes), Err(Error::NotFinite(_))));
    }
}

#[test]
fn a_failed_save_leaves_the_old_file_and_nothing_else() {
    let (directory, path) = scratch();
    fs::write(&path, VERSION_1).unwrap();
    let layout = layout(1, 2, 1);
    let saved = save(&path, &layout, &[1.0, f64::INFINITY]);
    assert!(matches!(saved, Err(Error::NotFinite(_))));
    for unusable in [directory.path(), &directory.path().join("absent/space")] {
        assert!(matches!(save(unusable, &layout, &[1.0, 2.0]), Err(Error::Io(_))));
        assert!(matches!(load::<f64>(unusable, 1), Err(Error::Io(_))));
    }
    assert_eq!(fs::read(&path).unwrap(), VERSION_1);
    assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 1);
}

#[cfg(unix)]
#[test]
fn saving_goes_through_a_symbolic_link_and_keeps_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let (directory, path) = scratch();
    let link = directory.path().join("link");
    fs::write(&path, "old").unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o640)).unwrap();
    symlink(&path, &link).unwrap();
    save(&link, &layout(1, 1, 1), &[4.0]).unwrap();
    assert!(link.is_symlink());
    assert_eq!(load::<f64>(&path, 1).unwrap().1, [4.0]);
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o640);
}
