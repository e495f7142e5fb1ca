#![no_main]

use ukrylov::{Columns, ColumnsMut, Complex64, Error, Matrix, Solver};

const ROWS: usize = 3;
const HEADER_BYTES: usize = 36;

/// Gives a file the length that its header implies, and valid checksums. Random input would almost never have them.
fn repair(bytes: &[u8]) -> Option<Vec<u8>> {
    let header = bytes.first_chunk::<HEADER_BYTES>()?;
    let [parts, rows, dim, blocks] = [12, 16, 24, 28].map(|at| usize::from(header[at] % 8));
    let estimates = if blocks > 1 { dim } else { 0 };
    let length = HEADER_BYTES + 16 * (1 + estimates) + 8 * parts * rows * dim * blocks + 4;
    let mut mended = bytes.to_vec();
    mended.resize(length, 0);
    for end in [HEADER_BYTES - 4, length - 4] {
        let mut crc = flate2::Crc::new();
        crc.update(&mended[..end]);
        mended[end..end + 4].copy_from_slice(&crc.sum().to_le_bytes());
    }
    Some(mended)
}

/// Even a meaningless loaded space must not prevent the solution of a trivial system.
fn solve(solver: &mut Solver<Complex64>) -> Result<(), Error> {
    let diagonal = [Complex64::new(1.0, 1.0), 2.0.into(), 3.0.into()];
    let matrix = Matrix::from_csr(ROWS, &[0, 1, 2, 3], &[0, 1, 2], &diagonal, 0)?;
    solver.set_matrix(&matrix)?;
    solver.set_options("threads=1 rtol=0 atol=1e-9")?;
    let (b, mut x) = ([Complex64::ONE; ROWS], [Complex64::ZERO; ROWS]);
    solver.solve(Columns::new(&b, ROWS, 1)?, ColumnsMut::new(&mut x, ROWS, 1)?)?;
    assert!((0..ROWS).all(|i| (b[i] - diagonal[i] * x[i]).norm() <= 1e-9));
    Ok(())
}

fn load(bytes: &[u8]) -> Result<(), Error> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let mut solver = Solver::new(ROWS)?;
    solver.recycle_set(Columns::new(&[Complex64::I; ROWS], ROWS, 1)?)?;
    match solver.recycle_load(file.path()) {
        Ok(()) => solve(&mut solver),
        Err(Error::Io(_) | Error::InvalidArgument(_) | Error::NotFinite(_)) => {
            let mut kept = [Complex64::ZERO; ROWS];
            solver.recycle_get(ColumnsMut::new(&mut kept, ROWS, 1)?)?;
            assert_eq!(kept, [Complex64::I; ROWS]);
            Ok(())
        }
        other => other,
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    load(bytes).unwrap();
    if let Some(mended) = repair(bytes) {
        load(&mended).unwrap();
    }
});
