//! Factors a piece, which is a run of consecutive fronts, and stores its columns of the factor.

use super::front::{Children, Front, IndexMaps, PermutedMatrix};
use super::pivoting::{Pivoting, inverse};
use super::schedule::PiecePlan;
use super::stack::Stack;
use crate::error::{Error, Result, try_reserve};
use crate::factor::assembly::PURPOSE;
use crate::factor::failure::Failure;
use crate::factor::ordering::NONE;
use crate::factor::tree::Shape;
use crate::kernels::{
    PackingBuffers, Pivot, Supernodes, Team, Trapezoid, advise_huge_pages, append,
    append_in_parallel,
};
use crate::scalar::Scalar;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

/// The host gets a chance to stop the factorisation at least once per this many fronts.
const FRONTS_PER_CHECK: usize = 64;

/// What all pieces of one factorisation share.
pub struct Job<'a, E> {
    pub permuted: PermutedMatrix<'a, E>,
    pub fronts: &'a [Shape],
    /// The bytes that delayed pivots may still add.
    pub spare_bytes: AtomicI64,
}

/// The columns of the factor that come from a run of consecutive fronts.
pub struct Piece<E> {
    pub supernodes: Supernodes<E>,
    /// The rows and columns of later pieces in which this piece has entries.
    pub later: [Vec<u32>; 2],
    /// The rows and columns of the pivots in the order of elimination, identified by their positions in the analysis.
    pub eliminated: [Vec<u32>; 2],
}

/// What one thread needs to factor fronts.
pub struct Workspace<E> {
    front: Front<E>,
    maps: IndexMaps,
    pivots: Vec<Pivot<E>>,
    /// One packing buffer for each thread that takes part in the matrix products.
    buffers: Vec<PackingBuffers>,
}

impl<E: Scalar> Workspace<E> {
    pub fn new(Job { permuted, .. }: &Job<E>, threads: usize) -> Result<Self> {
        Ok(Self {
            front: Front::new(permuted.symmetry),
            maps: IndexMaps::new(permuted.positions[0].len())?,
            pivots: Vec::new(),
            buffers: (0..threads).map(|_| PackingBuffers::default()).collect(),
        })
    }
}

impl<E: Scalar> Piece<E> {
    /// Factors the fronts of `plan`. This pops the contribution blocks of their children from `stack`, and pushes the
    /// blocks that later pieces need.
    pub fn new(
        team: &Team,
        job: &Job<E>,
        plan: &PiecePlan,
        stack: &mut Stack<E>,
        Workspace { front, maps, pivots, buffers }: &mut Workspace<E>,
    ) -> std::result::Result<Self, Failure> {
        let shapes = &job.fronts[plan.fronts.clone()];
        let (mut piece, mut position) = (Self::with_capacity(job, shapes)?, plan.first_position);
        front.reserve(shapes.iter().map(Shape::area).fold(0.0, f64::max) as usize)?;
        for (at, shape) in shapes.iter().enumerate() {
            if at % FRONTS_PER_CHECK == 0 {
                team.check()?;
            }
            let children = stack.top(shape.children as usize);
            job.check_rank(shape, children.clone())?;
            job.account_for_delays(shape, children.clone().map(|child| child.delayed).sum())?;
            front.assemble(team, &job.permuted, (position, shape), children, maps)?;
            stack.pop(shape.children as usize);
            pivots.clear();
            try_reserve(pivots, front.fully_summed, PURPOSE)?;
            Pivoting { team, buffers, front, pivots }.run()?;
            piece.store_columns(team, front, pivots)?;
            if shape.border > 0 {
                stack.push(team, front)?;
            } else if front.eliminated < front.order() {
                return Err(Failure::Singular);
            }
            position += shape.pivots;
        }
        piece.number_rows(&mut maps.front_rows)?;
        Ok(piece)
    }

    /// An empty piece with the capacity that these fronts need if no pivot is delayed.
    fn with_capacity(job: &Job<E>, shapes: &[Shape]) -> Result<Self> {
        let total = |count: fn(&Shape) -> usize| shapes.iter().map(count).sum();
        let (symmetry, pivots) = (job.permuted.symmetry, total(|it| it.pivots as usize));
        let (mut supernodes, mut eliminated) =
            (Supernodes::new(symmetry), [Vec::new(), Vec::new()]);
        try_reserve(&mut supernodes.shapes, shapes.len(), PURPOSE)?;
        try_reserve(&mut supernodes.inverses, pivots, PURPOSE)?;
        for side in symmetry.sides() {
            try_reserve(&mut eliminated[side], pivots, PURPOSE)?;
            try_reserve(&mut supernodes.indices[side], total(Shape::rows), PURPOSE)?;
            try_reserve(&mut supernodes.values[side], total(|it| it.entries() as usize), PURPOSE)?;
            advise_huge_pages(&mut supernodes.values[side]);
        }
        Ok(Self { supernodes, later: Default::default(), eliminated })
    }

    /// Copies the eliminated columns of a front.
    fn store_columns(&mut self, team: &Team, front: &Front<E>, pivots: &[Pivot<E>]) -> Result<()> {
        let (Supernodes { shapes, indices, values, inverses, .. }, count) =
            (&mut self.supernodes, pivots.len());
        if count == 0 {
            return Ok(());
        }
        shapes.push([front.order() as u32, count as u32]);
        for side in front.symmetry.sides() {
            let entries = Trapezoid::entries(front.order(), count);
            append_in_parallel(
                team,
                &mut values[side],
                &front.triangles[side].values[..entries],
                PURPOSE,
            )?;
            append(&mut indices[side], &front.indices[side], PURPOSE)?;
            append(&mut self.eliminated[side], &front.indices[side][..count], PURPOSE)?;
        }
        try_reserve(inverses, count, PURPOSE)?;
        for (at, first) in pivots.iter().enumerate().filter(|(_, pivot)| pivot.partner_offset >= 0)
        {
            match pivots[at + first.partner_offset as usize] {
                _ if first.partner_offset == 0 => {
                    inverses.push(Pivot::single(E::ONE.divided_by(first.diagonal)))
                }
                second => inverses.extend(Pivot::pair(inverse([
                    first.diagonal,
                    first.off_diagonal,
                    second.off_diagonal,
                    second.diagonal,
                ]))),
            }
        }
        Ok(())
    }

    /// Converts the indices to local ones: the pivot rows are numbered from zero, and the later rows follow them.
    /// `numbers` is scratch.
    fn number_rows(&mut self, numbers: &mut [u32]) -> Result<()> {
        for side in self.supernodes.symmetry.sides() {
            let (own, later) = (&self.eliminated[side], &mut self.later[side]);
            own.iter().zip(0..).for_each(|(&position, number)| numbers[position as usize] = number);
            for index in &mut self.supernodes.indices[side] {
                if numbers[*index as usize] == NONE {
                    numbers[*index as usize] = (own.len() + later.len()) as u32;
                    append(later, &[*index], PURPOSE)?;
                }
                *index = numbers[*index as usize];
            }
            own.iter().chain(&*later).for_each(|&position| numbers[position as usize] = NONE);
            self.supernodes.values[side].shrink_to_fit();
        }
        let [rows, columns] = &mut self.supernodes.indices;
        if rows == columns {
            *columns = Vec::new();
        }
        Ok(())
    }
}

impl<E: Scalar> Job<'_, E> {
    /// Detects structural singularity before a front is assembled, since delayed pivots can make the front huge. A
    /// delayed column that is zero in the delayed rows has entries only in the pivot rows and the border rows. If such
    /// columns outnumber those rows, they are linearly dependent.
    fn check_rank<'a>(
        &self,
        shape: &Shape,
        children: impl Children<'a, E>,
    ) -> std::result::Result<(), Failure> {
        let zeros = children.filter(|child| child.delays_only_zeros(self.permuted.symmetry));
        if zeros.map(|child| child.delayed).sum::<usize>() > shape.rows() {
            return Err(Failure::Singular);
        }
        Ok(())
    }

    /// Subtracts the memory for the children's delayed rows from `spare_bytes`. That memory counts twice: once in the
    /// front, and once in the factor or on the stack.
    fn account_for_delays(&self, shape: &Shape, delayed: usize) -> Result<()> {
        let entries = Trapezoid::entries(shape.rows() + delayed, delayed);
        let bytes = (2 * entries * self.permuted.symmetry.sides().len() * size_of::<E>()) as i64;
        if delayed > 0 && self.spare_bytes.fetch_sub(bytes, Relaxed) < bytes {
            let cause =
                "small pivots had to be delayed, which made the factor exceed its memory limit";
            return Err(Error::OutOfMemory(cause.into()));
        }
        Ok(())
    }
}
