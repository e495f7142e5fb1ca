//! Factors some consecutive fronts, and keeps their columns of the factor.

use super::front::{Children, Front, Positions, Source};
use super::pivoting::{Pivoting, inverse};
use super::schedule::PiecePlan;
use super::stack::Stack;
use crate::error::{Error, Result, try_reserve};
use crate::factor::assembly::PURPOSE;
use crate::factor::failure::Failure;
use crate::factor::ordering::NONE;
use crate::factor::tree::Shape;
use crate::kernels::{
    Packing, Pivot, Supernodes, Team, Trapezoid, advise_huge_pages, append, append_together,
};
use crate::scalar::Scalar;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

/// The host is given a chance to stop the work after this many fronts, if it has had none within them.
const FRONTS_PER_CHECK: usize = 64;

/// What all pieces of one factorisation share.
pub struct Job<'a, E> {
    pub source: Source<'a, E>,
    pub fronts: &'a [Shape],
    /// The bytes that delayed pivots may still add.
    pub spare_bytes: AtomicI64,
}

/// The columns of the factor that some consecutive fronts have given.
pub struct Piece<E> {
    pub supernodes: Supernodes<E>,
    /// The later rows and columns that it has entries in.
    pub later: [Vec<u32>; 2],
    /// The rows and the columns of its pivots, in order, by their places in the analysis.
    pub eliminated: [Vec<u32>; 2],
}

/// What one thread needs to factor fronts.
pub struct Workspace<E> {
    front: Front<E>,
    positions: Positions,
    pivots: Vec<Pivot<E>>,
    /// One for each thread that helps with the products.
    rooms: Vec<Packing>,
}

impl<E: Scalar> Workspace<E> {
    pub fn new(Job { source, .. }: &Job<E>, threads: usize) -> Result<Self> {
        Ok(Self {
            front: Front::new(source.symmetry),
            positions: Positions::new(source.places[0].len())?,
            pivots: Vec::new(),
            rooms: (0..threads).map(|_| Packing::default()).collect(),
        })
    }
}

impl<E: Scalar> Piece<E> {
    /// Takes the contribution blocks of its children off the `stack`, and leaves its own there.
    pub fn new(
        team: &Team,
        job: &Job<E>,
        plan: &PiecePlan,
        stack: &mut Stack<E>,
        Workspace { front, positions, pivots, rooms }: &mut Workspace<E>,
    ) -> std::result::Result<Self, Failure> {
        let shapes = &job.fronts[plan.fronts.clone()];
        let (mut piece, mut place) = (Self::with_room(job, shapes)?, plan.first_place);
        front.reserve(shapes.iter().map(Shape::area).fold(0.0, f64::max) as usize)?;
        for (at, shape) in shapes.iter().enumerate() {
            if at % FRONTS_PER_CHECK == 0 {
                team.check()?;
            }
            let children = stack.top(shape.children as usize);
            job.check_rank(shape, children.clone())?;
            job.charge_delays(shape, children.clone().map(|child| child.delayed).sum())?;
            front.assemble(team, &job.source, (place, shape), children, positions)?;
            stack.pop(shape.children as usize);
            pivots.clear();
            try_reserve(pivots, front.summed, PURPOSE)?;
            Pivoting { team, rooms, front, pivots }.run()?;
            piece.keep(team, front, pivots)?;
            if shape.border > 0 {
                stack.push(team, front)?;
            } else if front.eliminated < front.order() {
                return Err(Failure::Singular);
            }
            place += shape.pivots;
        }
        piece.number_rows(&mut positions.of_places)?;
        Ok(piece)
    }

    /// An empty piece, with the room that these fronts need if no pivot is delayed.
    fn with_room(job: &Job<E>, shapes: &[Shape]) -> Result<Self> {
        let total = |count: fn(&Shape) -> usize| shapes.iter().map(count).sum();
        let (symmetry, pivots) = (job.source.symmetry, total(|it| it.pivots as usize));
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
    fn keep(&mut self, team: &Team, front: &Front<E>, pivots: &[Pivot<E>]) -> Result<()> {
        let (Supernodes { shapes, indices, values, inverses, .. }, count) =
            (&mut self.supernodes, pivots.len());
        if count == 0 {
            return Ok(());
        }
        shapes.push([front.order() as u32, count as u32]);
        for side in front.symmetry.sides() {
            let entries = Trapezoid::entries(front.order(), count);
            append_together(
                team,
                &mut values[side],
                &front.triangles[side].values[..entries],
                PURPOSE,
            )?;
            append(&mut indices[side], &front.indices[side], PURPOSE)?;
            append(&mut self.eliminated[side], &front.indices[side][..count], PURPOSE)?;
        }
        try_reserve(inverses, count, PURPOSE)?;
        for (at, first) in pivots.iter().enumerate().filter(|(_, pivot)| pivot.partner >= 0) {
            match pivots[at + first.partner as usize] {
                _ if first.partner == 0 => {
                    inverses.push(Pivot::single(E::ONE.over(first.diagonal)))
                }
                second => inverses.extend(Pivot::pair(inverse([
                    first.diagonal,
                    first.coupling,
                    second.coupling,
                    second.diagonal,
                ]))),
            }
        }
        Ok(())
    }

    /// Numbers the rows of the pivots from zero, and the later rows after those. `numbers` is scratch.
    fn number_rows(&mut self, numbers: &mut [u32]) -> Result<()> {
        for side in self.supernodes.symmetry.sides() {
            let (own, later) = (&self.eliminated[side], &mut self.later[side]);
            own.iter().zip(0..).for_each(|(&place, number)| numbers[place as usize] = number);
            for index in &mut self.supernodes.indices[side] {
                if numbers[*index as usize] == NONE {
                    numbers[*index as usize] = (own.len() + later.len()) as u32;
                    append(later, &[*index], PURPOSE)?;
                }
                *index = numbers[*index as usize];
            }
            own.iter().chain(&*later).for_each(|&place| numbers[place as usize] = NONE);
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
    /// A delayed column that is zero in the delayed rows has entries only in the rows of the pivots and the
    /// border. If such columns outnumber those rows, they are dependent, and the front, which may be huge, is not
    /// assembled.
    fn check_rank<'a>(
        &self,
        shape: &Shape,
        children: impl Children<'a, E>,
    ) -> std::result::Result<(), Failure> {
        let zeros = children.filter(|child| child.delays_only_zeros(self.source.symmetry));
        if zeros.map(|child| child.delayed).sum::<usize>() > shape.rows() {
            return Err(Failure::Singular);
        }
        Ok(())
    }

    /// Counts what the rows that the children have delayed add to a front, and again to the factor or the stack.
    fn charge_delays(&self, shape: &Shape, delayed: usize) -> Result<()> {
        let entries = Trapezoid::entries(shape.rows() + delayed, delayed);
        let bytes = (2 * entries * self.source.symmetry.sides().len() * size_of::<E>()) as i64;
        if delayed > 0 && self.spare_bytes.fetch_sub(bytes, Relaxed) < bytes {
            let cause =
                "pivots that were too small have made it larger than the memory that it may take";
            return Err(Error::OutOfMemory(cause.into()));
        }
        Ok(())
    }
}
