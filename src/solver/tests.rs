//! Tests that need the Rust interface. In the folder `tests` they would compile the whole solver once more.

use crate::{Columns, ColumnsMut, Complex64, Error, Matrix, Solver};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

/// Solves diag(`diagonal`)·x = 1 and checks x.
fn solve(solver: &mut Solver<Complex64>, diagonal: [f64; 3]) -> Result<(), Error> {
    let matrix = Matrix::from_csr(3, &[0, 1, 2, 3], &[0, 1, 2], &diagonal, 0)?;
    solver.set_matrix(&matrix)?;
    solver.set_options("rtol=0 atol=1e-9")?;
    let (b, mut x) = ([Complex64::ONE; 3], [Complex64::ZERO; 3]);
    solver.solve(Columns::new(&b, 3, 1)?, ColumnsMut::new(&mut x, 3, 1)?)?;
    assert!((0..3).all(|i| (b[i] - diagonal[i] * x[i]).norm() <= 1e-9));
    Ok(())
}

/// A solver that has loaded the version-1 file, with the doubles at these offsets replaced and the checksum
/// corrected.
fn solver_with(changes: &[(usize, f64)]) -> Result<Solver<'static, Complex64>, Error> {
    let mut bytes = include_bytes!("../../tests/data/version-1-from-the-format.bin").to_vec();
    for &(offset, value) in changes {
        bytes[offset..][..8].copy_from_slice(&value.to_le_bytes());
    }
    let (content, checksum) = bytes.split_last_chunk_mut().unwrap();
    let mut crc = flate2::Crc::new();
    crc.update(content);
    *checksum = crc.sum().to_le_bytes();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let mut solver = Solver::new(3)?;
    solver.recycle_load(file.path())?;
    Ok(solver)
}

/// The offset in that file of the real part of this entry of [U, AU].
fn entry(row: usize, column: usize) -> usize {
    84 + 16 * (row + 3 * column)
}

/// The basis is full before the probe of the operator, which then adds nothing to it.
#[test]
fn stale_images_that_fill_the_whole_space_are_replaced() -> Result<(), Error> {
    let mut solver = solver_with(&[(entry(0, 2), 0.0), (entry(2, 2), 1e-3)])?;
    solve(&mut solver, [1.0, 2.0, 3.0])
}

/// Two solves on one of two ranks, whose operator may panic in its fifth call.
fn on_a_rank(
    send: Sender<Vec<f64>>,
    receive: Receiver<Vec<f64>>,
    panics: bool,
) -> [Result<(), Error>; 2] {
    let (mut solver, mut calls) = (Solver::<f64>::new(75).unwrap(), 0);
    solver.set_allreduce(Some(Box::new(move |values| {
        send.send(values.to_vec()).map_err(|_| 1)?;
        let others = receive.recv_timeout(Duration::from_secs(60)).map_err(|_| 1)?;
        assert_eq!(values.len(), others.len(), "the ranks are in different reductions");
        values.iter_mut().zip(others).for_each(|(value, other)| *value += other);
        Ok(())
    })));
    solver.set_operator(Some(Box::new(move |x, mut y| {
        for j in 0..x.count() {
            (0..75).for_each(|i| y.column(j)[i] = (i + 1) as f64 * x.column(j)[i]);
        }
        calls += 1;
        assert!(!panics || calls != 5, "on purpose");
        Ok(())
    })));
    let (b, mut x) = ([1.0; 75], [0.0; 75]);
    let outcomes =
        [(); 2].map(|()| solver.solve(Columns::new(&b, 75, 1)?, ColumnsMut::new(&mut x, 75, 1)?));
    assert!((0..75).all(|i| ((i + 1) as f64 * x[i] - 1.0).abs() < 2e-7));
    outcomes
}

#[test]
fn a_panic_on_one_rank_is_an_internal_error_on_all() {
    let ((to_second, from_first), (to_first, from_second)) = (channel(), channel());
    let second = std::thread::spawn(move || on_a_rank(to_first, from_first, true));
    for outcomes in [on_a_rank(to_second, from_second, false), second.join().unwrap()] {
        assert!(matches!(outcomes, [Err(Error::Internal(_)), Ok(())]), "{outcomes:?}");
    }
}
