//! Tests of the C interface, with one module per topic.

#[path = "../support/mod.rs"]
mod support;

mod arguments;
mod bicgstab;
mod call_sequences;
mod checkpoints;
mod complete_factors;
mod costs;
mod damping;
mod factors;
mod function_endings;
mod functions;
mod guesses;
mod hard_endings;
mod hard_problems;
mod hermitian;
mod history;
mod limits;
mod matrices;
mod measured_cost;
mod outputs;
mod precision;
mod preconditioning;
mod random_problems;
mod ranks;
mod recycling;
mod relaxation;
mod reporting;
mod scaling;
mod single_precision;
mod singular;
mod sources;
mod threads;
mod tight_corners;
