use super::matrix_market::{Dense, Shape};
use super::*;
use crate::error::{Error, Result};
use crate::sparse::{Csr, MAX_ORDER, Sparse};
use flate2::{Compression, write::GzEncoder};
use num_complex::Complex64;
use std::io::{self, Read, Write};

const BANNER: &str = "%%MatrixMarket matrix";
const CLEAN: &str =
    "%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 1.5\n2 1 -20\n2 2 3\n";

fn sparse(bytes: impl AsRef<[u8]>) -> Result<Sparse> {
    MatrixMarket::new(bytes.as_ref(), "a.mtx")?.into_sparse()
}

fn dense<T: crate::Scalar>(text: &str) -> Result<Dense<T>> {
    MatrixMarket::new(text.as_bytes(), "a.mtx")?.into_dense()
}

fn clean() -> Sparse {
    Sparse::Real(Csr::new((2, 2), vec![0, 1, 3], vec![0, 0, 1], vec![1.5, -20.0, 3.0]))
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

/// Yields one byte per call, as a pipe may.
struct Trickle<'a>(&'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.by_ref().take(1).read(buffer)
    }
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T>, line: u64, cause: &str) {
    let error = result.unwrap_err();
    let place = format!("a.mtx:{line}: ");
    let as_expected = |text: &str| text.starts_with(&place) && text.contains(cause);
    assert!(matches!(&error, Error::Io(text) if as_expected(text)), "{error:?}");
}

#[test]
fn spellings_of_one_file_give_one_matrix() {
    for text in [
        CLEAN.to_owned(),
        CLEAN.to_uppercase(),
        CLEAN.to_lowercase(),
        CLEAN.trim_end().to_owned(),
        CLEAN[1..].to_owned(),
        format!("\u{feff}{CLEAN}\u{1a}"),
        format!("\n% a licence\n{CLEAN}% the end"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', " \n\n  % Größe\n\t\n# note\n "),
        CLEAN.replace(' ', "\t \u{a0}"),
        CLEAN.replace("1.5", "1.5 % the corner"),
        CLEAN.replace("real", "double"),
        CLEAN.replace("1.5", "+.15D+01").replace("-20", "-0.2+002"),
        CLEAN.replace("2 1 ", "2.0000000e+00 01 "),
        format!("{BANNER} coordinate real general\n2 2 5\n2 2 1\n2 1 -20\n2 2 1\n1 1 1.5\n2 2 1"),
        format!("{BANNER} array real general\n2 2\n1.5\n-20\n0\n3\n"),
    ] {
        assert_eq!(sparse(&text), Ok(clean()), "{text:?}");
    }
}

#[test]
fn encodings_of_one_file_give_one_matrix() {
    let windows = format!("\u{feff}{CLEAN}% σ 😀 \u{10a}x\n").replace('\n', "\r\n");
    for bytes in [
        [CLEAN.as_bytes(), b"% Gr\xf6\xdfe\n"].concat(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        gzip(&windows),
        gzip(utf16(&windows, u16::to_le_bytes)),
        [gzip(&CLEAN[..30]), gzip(&CLEAN[30..])].concat(),
    ] {
        assert_eq!(sparse(&bytes), Ok(clean()), "{bytes:?}");
        let trickled = MatrixMarket::new(Trickle(&bytes), "pipe").unwrap();
        assert_eq!(trickled.into_sparse(), Ok(clean()), "{bytes:?}");
    }
}

#[test]
fn every_field_and_symmetry_is_expanded() {
    let real = |values: &[i32]| values.iter().map(|&v| f64::from(v).into()).collect();
    let complex = |values: [(i32, i32); 4]| {
        values.map(|(re, im)| Complex64::new(re.into(), im.into())).to_vec()
    };
    let cases: [(&str, Vec<Complex64>); 13] = [
        ("coordinate integer general\n2 2 1\n1 2 -7", real(&[0, 0, -7, 0])),
        ("coordinate pattern symmetric\n2 2 2\n1 1\n2 1", real(&[1, 1, 1, 0])),
        ("coordinate real symmetric\n2 2 2\n1 2 5\n2 2 6", real(&[0, 5, 5, 6])),
        ("coordinate real hermitian\n2 2 1\n2 1 5", real(&[0, 5, 5, 0])),
        ("coordinate real skew-symmetric\n2 2 2\n1 1 0\n2 1 5", real(&[0, 5, -5, 0])),
        ("coordinate real general\n0 0 0", real(&[])),
        ("array real symmetric\n3 3\n1\n2\n3\n4\n5\n6", real(&[1, 2, 3, 2, 4, 5, 3, 5, 6])),
        ("array real skew-symmetric\n3 3\n0\n1\n2\n0\n3\n0", real(&[0, 1, 2, -1, 0, 3, -2, -3, 0])),
        ("array real skew-symmetric\n3 3\n1\n2\n3", real(&[0, 1, 2, -1, 0, 3, -2, -3, 0])),
        ("array complex hermitian\n2 2\n1 0\n2 3\n4 0", complex([(1, 0), (2, 3), (2, -3), (4, 0)])),
        ("array complex symmetric\n2 2\n1 1\n2 3\n0 0", complex([(1, 1), (2, 3), (2, 3), (0, 0)])),
        (
            "coordinate complex hermitian\n2 2 1\n1 2 2 3",
            complex([(0, 0), (2, -3), (2, 3), (0, 0)]),
        ),
        (
            "coordinate complex skew-symmetric\n2 2 1\n2 1 2 3",
            complex([(0, 0), (2, 3), (-2, -3), (0, 0)]),
        ),
    ];
    for (body, expected) in cases {
        let text = format!("{BANNER} {body}");
        assert_eq!(dense::<Complex64>(&text).unwrap().values, expected, "{body}");
        let matrix = sparse(&text).unwrap();
        assert_eq!(matrix.is_complex(), body.contains("complex"));
        let n = matrix.order();
        let columns = (0..n).flat_map(|j| {
            let unit: Vec<_> = (0..n).map(|i| f64::from(i == j).into()).collect();
            crate::gallery::apply(&matrix, &unit)
        });
        assert_eq!(columns.collect::<Vec<_>>(), expected, "{body}");
    }
}

#[test]
fn blocks_have_any_shape() {
    for (body, rows, columns, values) in [
        ("matrix array real general\n1 3\n1\n2\n3", 1, 3, vec![1.0, 2.0, 3.0]),
        (
            "matrix coordinate real general\n3 2 2\n1 2 4\n1 2 1",
            3,
            2,
            vec![0.0, 0.0, 0.0, 5.0, 0.0, 0.0],
        ),
        ("matrix array real general\n0 2147483647", 0, MAX_ORDER, vec![]),
        ("vector array real general\n2\n7\n8", 2, 1, vec![7.0, 8.0]),
        ("vector coordinate real general\n2 1\n2 8", 2, 1, vec![0.0, 8.0]),
    ] {
        let text = format!("%%MatrixMarket {body}");
        assert_eq!(dense(&text), Ok(Dense { rows, columns, values }));
        assert_refused(sparse(&text), 2, "must be square");
    }
    let complex = dense::<f64>(&format!("{BANNER} array complex general\n1 1\n1 0"));
    assert!(matches!(complex, Err(Error::InvalidArgument(_))));
}

#[test]
fn errors_name_the_file_and_line() {
    for (from, to, line, cause) in [
        (CLEAN, "", 1, "empty"),
        (CLEAN, "<!DOCTYPE html>\n", 1, "not a Matrix Market file"),
        ("coordinate", "sparse", 1, "`sparse` where it needs one of: coordinate, array"),
        (" general", "", 1, "nothing where it needs"),
        ("coordinate real", "array pattern", 1, "`pattern` needs"),
        ("2 2 3\n1 1 1.5\n2 1 -20\n2 2 3\n", "", 1, "before its size line"),
        ("2 2 3\n1", "2 2\n1", 2, "`rows columns entries`"),
        ("2 2 3\n1", "-2 2 3\n1", 2, "whole numbers"),
        ("2 2 3\n1", "2 2 4\n1", 5, "after 3 of its 4 entries"),
        ("2 2 3\n1", "2 2 2\n1", 5, "after the 2 entries"),
        ("general\n2 2", "symmetric\n2 3", 2, "no symmetry"),
        ("1 1 1.5", "0 1 1.5", 3, "the row `0` is not one of 1 to 2"),
        ("1 1 1.5", "1 3 1.5", 3, "the column `3`"),
        ("1 1 1.5", "1 1.5", 3, "the column `1.5`"),
        ("1 1 1.5", "1 1", 3, "`row column value`"),
        ("1.5", "1.5 0", 3, "`row column value`"),
        ("real", "complex", 3, "`row column real imaginary`"),
        ("1.5", "1,5", 3, "`1,5` is not a number"),
        ("1.5", "1.5%", 3, "`1.5%` is not a number"),
        ("1.5", "1.#INF", 3, "`1.#INF` is not a number"),
        ("-20", "********", 4, "not a number"),
        ("general", "skew-symmetric", 3, "contradicts the symmetry"),
        ("general\n2 2 3\n1 1", "symmetric\n2 2 3\n1 2", 4, "both sides"),
    ] {
        for line_end in ["\n", "\r\n", "\r"] {
            let text = CLEAN.replacen(from, to, 1).replace('\n', line_end);
            assert_refused(sparse(&text), line, cause);
            assert_refused(dense::<Complex64>(&text), line, cause);
        }
    }
}

#[test]
fn other_formats_are_named_with_their_conversion() {
    let matlab = |ending: &[u8]| [format!("{:124}", "MATLAB MAT-file").as_bytes(), ending].concat();
    let zip = |member: &[u8]| [b"PK\x03\x04", &[0; 26][..], member].concat();
    let boeing = |title: &str, kind: &str| {
        let header = format!("{title:80}\n  3  1  1  1\n{kind}  2  2  2  0\n(3I2) (2I2) (2F4.1)\n");
        (header + " 1 2 3\n 1 2\n 1.5 3.0\n").into_bytes()
    };
    let tar = [&b"a/a.mtx"[..], &[0; 250], b"ustar", &[0; 250], CLEAN.as_bytes()].concat();
    for (bytes, name, advice) in [
        (b"\x93NUMPY\x01\0v\0{'descr': '<f8'".to_vec(), "a NumPy .npy", "numpy.load(FILE)"),
        (zip(b"indices.npy"), "a NumPy or SciPy .npz", "load_npz"),
        (matlab(b"\0\x01IM"), "a MATLAB .mat file of version 5", "loadmat"),
        (matlab(b"\x01\0MI"), "a MATLAB .mat file of version 5", "loadmat"),
        (matlab(b"\0\x02IM"), "a MATLAB .mat file of version 7.3", "'-v7'"),
        (b"\x89HDF\r\n\x1a\n".to_vec(), "an HDF5", "h5py"),
        (boeing("A title", "RUA"), "a Harwell-Boeing", "hb_read"),
        (boeing("% A title", "csa"), "a Harwell-Boeing or Rutherford-Boeing", "RBio"),
        (boeing("", "RSA"), "a Harwell-Boeing", "readHB"),
        (b"\0\x12\x7b\x50\0\0\0\x02".to_vec(), "a PETSc binary matrix", "PetscBinaryIO"),
        (b"\0\0\0\0\0\x12\x7b\x50".to_vec(), "a PETSc binary matrix", "PetscBinaryIO"),
        // A vector of zeros is one line that is too long to read.
        ([&b"\0\x12\x7b\x4e"[..], &vec![0; 2 << 20]].concat(), "a PETSc binary vector", "numpy.c_"),
        (zip(b"a.mtx"), "a zip archive", "Unpack it first"),
        (tar, "a tar archive", "Unpack it first"),
        (b"BZh91AY&SY".to_vec(), "a bzip2", "Unpack it first"),
        (b"\xfd7zXZ\0\0\x04".to_vec(), "an xz", "Unpack it first"),
        (b"\x28\xb5\x2f\xfd\x24".to_vec(), "a Zstandard", "Unpack it first"),
    ] {
        for cause in [&format!("this is {name}"), advice] {
            assert_refused(sparse(&bytes), 1, cause);
            assert_refused(sparse(gzip(&bytes)), 1, cause);
            assert_refused(MatrixMarket::new(Trickle(&bytes), "a.mtx").map(|_| ()), 1, cause);
        }
        assert_refused(sparse(gzip(&bytes)), 1, "inside gzip");
    }
    let signature_in_a_comment = format!("{:257}ustar\n{CLEAN}", "%");
    assert_eq!(sparse(signature_in_a_comment), Ok(clean()));
}

#[test]
fn values_and_their_sums_must_be_finite() {
    for (entries, cause) in [
        ("1 1 NaN\n2 1 1", "a.mtx:3: `NaN`"),
        ("1 1 1\n2 1 -Infinity", "a.mtx:4: `-Infinity`"),
        ("1 1 1\n2 1 1D999", "a.mtx:4: `1D999`"),
        ("2 1 1e308\n2 1 1e308", "row 2, column 1 overflows"),
    ] {
        let text = CLEAN.replace("1 1 1.5\n2 1 -20", entries);
        for error in [sparse(&text).err(), dense::<f64>(&text).err()] {
            assert!(matches!(error, Some(Error::NotFinite(text)) if text.contains(cause)));
        }
    }
}

#[test]
fn damaged_gzip_is_refused() {
    let whole = gzip(CLEAN);
    let mut wrong_checksum = whole.clone();
    wrong_checksum[whole.len() - 8] ^= 1;
    for bytes in (0..whole.len()).map(|length| &whole[..length]).chain([&wrong_checksum[..]]) {
        assert!(matches!(sparse(bytes), Err(Error::Io(text)) if text.starts_with("a.mtx:")));
    }
}

#[test]
fn declared_sizes_are_checked_before_memory_is_allocated() {
    for (body, line, cause) in [
        ("coordinate real general\n9 9 1000000000000000000", 2, "the limit of"),
        ("coordinate real general\n9 9 99999999999999999999", 2, "below 2^63"),
        ("coordinate real general\n2147483648 2147483648 0", 2, "the limit of"),
        ("array real general\n2147483647 2147483647", 2, "the limit of"),
        ("array real general\n1000000 1000000\n1", 3, "after 1 of its"),
        ("coordinate real general\n9 9 1000000000000\n1 1 1", 3, "after 1 of its"),
        ("coordinate real general\n2000000000 2000000000 1\n1 1 1", 3, "only 1 entries"),
    ] {
        assert_refused(sparse(format!("{BANNER} {body}")), line, cause);
    }
    assert_refused(MatrixMarket::new(io::repeat(0), "a.mtx").map(|_| ()), 1, "longer than");
    let vast = dense::<f64>(&format!("{BANNER} coordinate real general\n2e9 2e9 0"));
    assert!(matches!(vast, Err(Error::OutOfMemory(_))));
}

#[test]
fn files_are_known_by_content_and_named_in_errors() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("plain-name.mtx");
    for unreadable in [&path, directory.path()] {
        let name = unreadable.to_str().unwrap();
        assert!(matches!(read_sparse(unreadable), Err(Error::Io(text)) if text.contains(name)));
    }
    std::fs::write(&path, gzip(CLEAN)).unwrap();
    assert_eq!(read_sparse(&path), Ok(clean()));
    assert_eq!(read_shape(&path), Ok(Shape { rows: 2, columns: 2, complex: false }));
    assert_eq!(read_dense::<f64>(&path).unwrap().values, [1.5, -20.0, 0.0, 3.0]);
}

#[test]
fn quirks_of_other_writers_are_read() {
    use std::io::Write;
    let text = b"%%MatrixMarket mtx coordinate complex hermitian\n2 2 2\n1 1 0 1e-17\n2 1 0 3\n";
    let mut padded = Vec::new();
    for part in text.chunks(40) {
        let mut member = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        member.write_all(part).unwrap();
        padded.extend(member.finish().unwrap().into_iter().chain([0; 10_240]));
    }
    let read = |bytes: &[u8]| MatrixMarket::new(bytes, "m")?.into_dense::<Complex64>();
    let expected = [0.0, 3.0, -3.0, 0.0].map(|im| Complex64::new(0.0, im));
    assert_eq!(read(&padded).unwrap().values, expected);
    padded.push(1);
    assert!(matches!(read(&padded), Err(Error::Io(_))));
    for values in ["1\n1\n0", "0\n1"] {
        let text = format!("%%MatrixMarket matrix array real skew-symmetric\n2 2\n{values}\n");
        assert!(matches!(read(text.as_bytes()), Err(Error::Io(_))), "{values}");
    }
}
