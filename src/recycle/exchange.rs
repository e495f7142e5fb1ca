//! Copies the recycle space to and from the host or a file. These transfers need no communication between ranks.

use super::file::{self, Layout};
use super::space::{RecycleSpace, State};
use crate::error::{Result, fail};
use crate::kernels::{Block, Columns, ColumnsMut, Context, Mat, first_non_finite, times};
use crate::krylov::dense::{orthonormalising_factor, thin_q};
use crate::krylov::{Basis, Eigenpairs};
use crate::operator::SpectralMap;
use crate::scalar::{Precision, Scalar};
use num_complex::Complex64;
use std::path::Path;

impl<T: Scalar> RecycleSpace<T> {
    /// Fills `u` with the leading vectors of the space, in the host's variables. The context must not be distributed.
    /// `is_serial` says that the solver is not distributed either.
    pub fn get(
        &self,
        context: &Context,
        basis: &Basis<T>,
        is_serial: bool,
        u: ColumnsMut<T>,
    ) -> Result<()> {
        let gram =
            if is_serial { self.gram_if_inexact(context, basis)? } else { self.gram.clone() };
        match (gram.filter(|gram| gram.nrows() == self.dim()), self.in_host_variables(basis)) {
            (Some(gram), Some((basis, coordinates))) => {
                let (corrected, to) = (
                    times(coordinates, orthonormalising_factor(gram.as_ref())),
                    (0..u.count()).collect::<Vec<_>>(),
                );
                basis.export(context, corrected.subcols(0, to.len()), u, &to, false)
            }
            _ => self.write_columns(context, basis, None, 0, u),
        }
        Ok(())
    }

    /// Ends a collective call. `get` cannot sum over the ranks, so the Gram matrix that it needs is computed here,
    /// provided that the ranks are still synchronised.
    pub fn end_collective_call(
        &mut self,
        context: &Context,
        basis: &Basis<T>,
        is_synchronised: bool,
    ) -> Result<()> {
        self.gram = None;
        if is_synchronised && context.is_distributed() {
            self.gram = self.gram_if_inexact(context, basis)?;
        }
        Ok(())
    }

    /// UᴴU, if the host works in double precision and U is orthonormal only to single precision.
    fn gram_if_inexact(&self, context: &Context, basis: &Basis<T>) -> Result<Option<Mat<T>>> {
        let is_visible = context.precision == Precision::Double && self.dim() > 0;
        let inexact = self
            .in_host_variables(basis)
            .filter(|(basis, _)| is_visible && basis.has_single_precision_errors());
        inexact
            .map(|(basis, coordinates)| basis.exact_gram(context, coordinates.as_ref()))
            .transpose()
    }

    /// The basis that holds the space in the host's variables, and the coordinates of the space in it. Returns `None`
    /// while the vectors that the host supplied are still stored.
    fn in_host_variables<'a>(&self, basis: &'a Basis<T>) -> Option<(&'a Basis<T>, Mat<T>)> {
        match (&self.state, basis.preimages().filter(|_| self.has_preimages())) {
            _ if self.supplied_copy.is_some() => None,
            (State::Supplied(..), _) => None,
            (State::WithoutImages(vectors), _) => Some((basis, vectors.clone())),
            (State::WithImages { vectors, .. }, None) => Some((basis, vectors.vectors().to_mat())),
            (State::WithImages { vectors, .. }, Some(preimages)) => {
                // Only a singular M gives too few vectors. The missing ones are set to zero.
                let mut orthonormal = thin_q(vectors.preimages.as_ref());
                orthonormal.resize(vectors.preimages.nrows(), vectors.dim());
                Some((preimages, orthonormal))
            }
        }
    }

    /// Fills `target` with the columns from `first` on. They come from this block of the file's layout, or from the
    /// space in the host's variables if `block` is `None`.
    fn write_columns(
        &self,
        context: &Context,
        basis: &Basis<T>,
        block: Option<usize>,
        first: usize,
        mut target: ColumnsMut<T>,
    ) {
        let count = target.count();
        let (basis, coordinates) = match (
            &self.state,
            &self.supplied_copy,
            basis.preimages().filter(|_| self.has_preimages()),
            block,
        ) {
            (State::Supplied(columns, layout), ..) => {
                return target.copy_from(
                    columns.part(block.unwrap_or(layout.host_block()) * layout.dim + first, count),
                );
            }
            (_, Some(supplied_copy), _, None | Some(3)) => {
                return target.copy_from(supplied_copy.part(first, count));
            }
            (State::WithoutImages(vectors), ..) => (basis, vectors.clone()),
            (State::WithImages { vectors, .. }, _, Some(preimages), Some(2)) => {
                (preimages, vectors.preimages.clone())
            }
            (State::WithImages { vectors, .. }, _, _, Some(block @ ..3)) => {
                (basis, vectors.blocks()[block].clone())
            }
            _ => self.in_host_variables(basis).expect("the space has been moved into the basis"),
        };
        let to: Vec<usize> = (0..count).collect();
        basis.export(context, coordinates.subcols(first, count), target, &to, false);
    }

    fn has_preimages(&self) -> bool {
        matches!(&self.state, State::WithImages { vectors, .. } if vectors.preimages.nrows() > 0)
    }

    /// Replaces the space by the span of `u`.
    pub fn set(&mut self, basis: &mut Basis<T>, u: Columns<T>) -> Result<()> {
        if let Some((row, column)) = first_non_finite(u) {
            fail!(NotFinite, "u holds NaN or infinity in row {row}, column {column} (from 0)");
        }
        let mut columns = Block::new(u.rows());
        columns.resize(u.count(), 0)?;
        columns.view_mut().copy_from(u);
        let (rows, dim) = (u.rows(), u.count());
        self.supply(
            basis,
            columns,
            Layout {
                rows,
                dim,
                blocks: Layout::VECTORS,
                transformed: false,
                values: Vec::new(),
                norms: [0.0; 2],
            },
        );
        Ok(())
    }

    fn supply(&mut self, basis: &mut Basis<T>, columns: Block<T>, layout: Layout) {
        self.clear(basis);
        if layout.dim > 0 {
            self.state = State::Supplied(columns, layout);
        }
    }

    /// One estimate of an eigenvalue of the host's operator per vector, with the closest to the target first. Returns
    /// `None` while the images are unknown.
    pub fn values(&self) -> Option<Vec<Complex64>> {
        match &self.state {
            _ if self.dim() == 0 => Some(Vec::new()),
            State::Supplied(_, layout) => {
                (layout.blocks != Layout::VECTORS).then(|| layout.values.clone())
            }
            State::WithoutImages(_) => None,
            State::WithImages { vectors, .. } => {
                let pairs = Eigenpairs::new(vectors.image(), vectors.mass_image())?;
                let order = pairs.sorted_by(|value| self.spectrum.distance(value, self.target));
                let original = order.into_iter().map(|at| self.spectrum.original(pairs.values[at]));
                Some(
                    original
                        .map(|value| if value.is_finite() { value } else { f64::MAX.into() })
                        .collect(),
                )
            }
        }
    }

    /// Writes the space to a file, with its images if they are known.
    pub fn save(&self, context: &Context, basis: &Basis<T>, path: &Path) -> Result<()> {
        let (rows, dim, values) = (basis.rows(), self.dim(), self.values());
        let (blocks, transformed, norms) = match &self.state {
            State::Supplied(_, layout) => (layout.blocks, layout.transformed, layout.norms),
            State::WithImages { vectors, .. } if values.is_some() => {
                let blocks = if self.has_preimages() {
                    Layout::WITH_PREIMAGES
                } else {
                    vectors.blocks().len()
                };
                (blocks, !matches!(self.spectrum, SpectralMap::Original), vectors.norms)
            }
            _ => (1, false, [0.0; 2]),
        };
        let layout =
            Layout { rows, dim, blocks, transformed, values: values.unwrap_or_default(), norms };
        file::write(path, &layout, |block, first, target| {
            self.write_columns(context, basis, Some(block).filter(|_| blocks > 1), first, target);
        })
    }

    /// Replaces the space by the contents of a file, after the whole file has been validated.
    pub fn load(&mut self, basis: &mut Basis<T>, path: &Path) -> Result<()> {
        let (layout, columns) = file::read(path, basis.rows())?;
        self.supply(basis, columns, layout);
        Ok(())
    }
}
