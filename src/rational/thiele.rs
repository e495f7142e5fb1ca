//! Rational interpolation by Thiele's continued fraction.
//!
//! ```text
//! r(x) = a₀ + (x − z₀)/(a₁ + (x − z₁)/(a₂ + …))
//! ```
//!
//! For a power or the logarithm at ascending nodes zₖ, all aₖ are positive and the construction is backward
//! stable (Beckermann, Bisch and Luce, 2022). That is why double precision suffices here.

/// The interpolant of a function at nodes that are greater than one.
pub struct Thiele {
    nodes: Vec<f64>,
    coefficients: Vec<f64>,
}

impl Thiele {
    pub fn new(nodes: Vec<f64>, function: impl Fn(f64) -> f64) -> Self {
        let mut differences: Vec<f64> = nodes.iter().map(|&node| function(node)).collect();
        for done in 1..nodes.len() {
            let (node, known) = (nodes[done - 1], differences[done - 1]);
            for (difference, other) in differences.iter_mut().zip(&nodes).skip(done) {
                *difference = (other - node) / (*difference - known);
            }
        }
        Self { nodes, coefficients: differences }
    }

    /// The tails of the fraction, from the last coefficient to r(x) itself.
    fn tails(&self, x: f64) -> impl Iterator<Item = f64> {
        let levels = self.coefficients.iter().zip(&self.nodes).rev();
        levels.scan(f64::INFINITY, move |tail, (coefficient, node)| {
            *tail = coefficient + (x - node) / *tail;
            Some(*tail)
        })
    }

    pub fn at(&self, x: f64) -> f64 {
        self.tails(x).last().unwrap_or(0.0)
    }

    /// The values σ for which r has a pole at −σ, in ascending order.
    pub fn poles(&self) -> Vec<f64> {
        self.roots(self.nodes.len() - 1, 0.0)
    }

    /// The values σ for which r + `offset` has a zero at −σ, in ascending order.
    pub fn zeros(&self, offset: f64) -> Vec<f64> {
        self.roots(self.nodes.len(), offset)
    }

    /// Finds by bisection the zeros of `offset` plus the tail with this many levels. To the left of the nodes, the
    /// tails are the pivots of a symmetric tridiagonal matrix. So they form a Sturm sequence: the number of negative
    /// tails is the number of zeros that have been passed.
    fn roots(&self, levels: usize, offset: f64) -> Vec<f64> {
        let passed = |distance: f64| {
            let pivots = self.tails(1.0 - distance).take(levels).enumerate();
            pivots
                .filter(|&(at, pivot)| pivot < if at + 1 == levels { -offset } else { 0.0 })
                .count()
        };
        let root = |index: usize| {
            let (mut near, mut far) = (1e-30_f64.to_bits(), 1e200_f64.to_bits());
            while far - near > 1 {
                let middle = near.midpoint(far);
                *if passed(f64::from_bits(middle)) > index { &mut far } else { &mut near } = middle;
            }
            f64::from_bits(far) - 1.0
        };
        (0..levels / 2).map(root).collect()
    }
}
