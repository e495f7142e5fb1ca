//! Begins a collective call: checks that all ranks agree, and describes the problem.

use super::workspace::Workspace;
use crate::error::{Error, Result, fail};
use crate::kernels::{Context, processor_kind};
use crate::options::{Cost, Options};
use crate::policy::Experience;
use crate::problem::{Description, LinearMap, Memory, Problem, StoredPencil, hash};
use crate::scalar::Scalar;
use std::hash::Hash;

/// Returns the description of the problem, if the problem and the arguments are valid on every rank and the same on
/// all. Ranks that differed in anything that steers the solve would deadlock. `arguments` is a hash of whatever else
/// must be the same, besides the problem and the options.
pub fn agree_on_description<'a, T: Scalar>(
    context: &Context,
    problem: &Problem<T>,
    options: &'a Options,
    experience: &mut Experience<T>,
    workspace: &mut Workspace<T>,
    arguments: std::result::Result<u64, &Error>,
) -> Result<Description<'a>> {
    let checked = arguments.map_err(Error::clone);
    context.report(checked.and_then(|_| problem.check(options, context.is_distributed())))?;
    let (matrix, role) = (problem.matrix(), problem.preconditioner_role());
    let cost =
        options.operator_cost.declared().or(matrix.map(|matrix| matrix.flops_per_row::<T>()));
    let real_callback = T::COMPLEX && matches!(problem.operator, Some(LinearMap::Real(_)));
    let (mass, has_damping) = (problem.mass.is_some(), problem.damping.is_some());
    let declared = options.hermitian.or(options.method.is_hermitian().then_some(true));
    let declared = if has_damping { Some(false) } else { declared };
    let symmetry = declared.or_else(|| matrix.map(|matrix| matrix.is_hermitian()));
    let votes = [
        true,
        symmetry == Some(true),
        symmetry == Some(false),
        options.hermitian == Some(false),
        cost.is_some(),
        options.operator_cost == Cost::Measure,
        real_callback || matrix.is_some_and(|matrix| !matrix.is_complex()),
        matrix.or(problem.mass_matrix()).or(problem.damping_matrix()).is_some(),
        options.max_memory.is_some(),
        experience.is_space_read.get(),
    ];
    let mut shared = Options { threads: None, verbose: false, max_memory: None, ..options.clone() };
    (shared.hermitian, shared.operator_cost, shared.monitor_setup) = (None, Cost::Auto, false);
    let tau = problem.inverse.as_ref().map(|(tau, _)| bytemuck::bytes_of(tau));
    let shifts: &[u8] = bytemuck::cast_slice(&problem.shifts);
    let numbers = (shifts, bytemuck::cast_slice::<_, u8>(&problem.tolerances), tau);
    let single_operator = problem.has_single_operator();
    let parts =
        (T::PARTS, context.precision, single_operator, real_callback, mass, has_damping, role);

    let mut sums = vec![problem.rows as f64, cost.unwrap_or(0.0)];
    sums.extend(votes.map(f64::from));
    sums.extend(digest((shared.to_string(), numbers, parts, arguments.ok())));
    sums.extend(digest((experience.space.signature(&workspace.basis), experience.signature())));
    sums.extend(digest(processor_kind()));
    context.sum(&mut sums)?;
    let [
        rows,
        cost,
        ranks,
        hermitian,
        unsymmetric,
        general,
        costed,
        measuring,
        real,
        stored,
        capped,
        readers,
    ] = std::array::from_fn(|at| sums[at]);
    if !(ranks >= 1.0 && sums.iter().all(|sum| sum.is_finite())) {
        fail!(
            NotFinite,
            "the allreduce callback returned values that cannot be sums over the ranks"
        );
    }
    let digests = &sums[2 + votes.len()..];
    let [settings, experiences, kinds] = [0, 1, 2].map(|at| &digests[at * BITS..][..BITS]);
    let unanimous = |bits: &[f64]| bits.iter().all(|&count| count == 0.0 || count == ranks);
    if !unanimous(settings) {
        fail!(
            InvalidArgument,
            "the ranks differ in their scalar type, shifts, tolerances, options, callbacks set, or in the call, its nrhs or other counts or its weights; all ranks must give the same ones"
        );
    }
    if !unanimous(experiences) {
        // Some rank has missed a call that loads or sets the recycle space. Experience only saves time, so it is safe
        // to drop it on all ranks.
        workspace.forget(experience);
    }
    experience.wants_recycling |= readers > 0.0;
    if !unanimous(kinds) {
        context.use_portable_arithmetic();
    }
    let mut rounded_columns = matrix.map_or(0, |matrix| matrix.rounded_columns::<T>());
    let mut memory = Memory { rows: (rows / ranks).ceil() as usize, limit: options.max_memory };
    if ranks > 1.0 && stored + capped > 0.0 {
        // The plan must fit the smallest limit, and the rank with the most rows per byte of its limit. A column is
        // padded by up to 32 rows.
        let inverse = options.max_memory.map_or(0.0, |limit| 1.0 / limit.max(1) as f64);
        let own = [inverse, (problem.rows + 32) as f64 * inverse, rounded_columns as f64];
        let [inverse, density, columns] = context.max_over_ranks(own)?;
        rounded_columns = columns as usize;
        if capped > 0.0 {
            memory.rows = (density / inverse).ceil() as usize;
            memory.limit = Some((1.0 / inverse) as u64);
        }
    }
    Ok(Description {
        options,
        rows: rows as usize,
        complex: T::COMPLEX,
        precision: context.precision,
        single_operator,
        rounded_columns,
        hermitian: (hermitian == ranks || unsymmetric > 0.0).then_some(unsymmetric == 0.0),
        ignores_symmetry: general > 0.0,
        cost: (costed == ranks).then_some(cost / ranks),
        measures_cost: measuring > 0.0,
        real_operator: real == ranks,
        real_callback,
        real_sources: false,
        has_stored_matrix: stored > 0.0,
        has_shift_tolerances: problem.tolerances.windows(2).any(|pair| pair[0] != pair[1]),
        has_mass_or_damping: mass || has_damping,
        has_damping,
        preconditioner: role,
        pencil: StoredPencil::of(problem, options).filter(|_| !context.is_distributed()),
        reduced: None,
        budget_per_system: 0,
        memory,
    })
}

const BITS: usize = 32;

/// The bits of a hash as separate numbers, so that their sums show whether all ranks had the same hash.
fn digest(value: impl Hash) -> impl Iterator<Item = f64> {
    let hash = hash(value);
    (0..BITS).map(move |bit| (hash >> bit & 1) as f64)
}
