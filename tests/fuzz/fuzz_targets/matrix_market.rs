#![no_main]

use ukrylov::gallery::apply;
use ukrylov::internals::MatrixMarket;
use ukrylov::{Complex64, Error};

fn accepted<T>(result: Result<T, Error>) -> Option<T> {
    match result {
        Ok(value) => Some(value),
        Err(Error::Io(message) | Error::NotFinite(message)) => {
            assert!(message.starts_with("input:") && !message.contains(char::is_control));
            None
        }
        Err(other) => panic!("{other:?}"),
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let open = || MatrixMarket::new(bytes, "input");
    let Some(file) = accepted(open()) else { return };
    let shape = file.shape();
    let sparse = accepted(file.into_sparse());
    // As in the C interface, a block is read only if there is room for its shape.
    if shape.rows * shape.columns > 1 << 12 {
        return;
    }
    let dense = accepted(open().and_then(MatrixMarket::into_dense::<Complex64>));
    let square = dense.filter(|block| block.rows == block.columns);
    let expanded = sparse.map(|matrix| {
        let unit = |j| Vec::from_iter((0..shape.rows).map(|i| f64::from(i == j).into()));
        Vec::from_iter((0..shape.columns).flat_map(|j| apply(&matrix, &unit(j))))
    });
    assert_eq!(expanded, square.map(|block| block.values));
});
