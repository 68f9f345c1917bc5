//! One joint's way between two points of a trajectory.

/// A joint at one point. A message may leave out the derivatives.
#[derive(Debug, Clone, Copy, Default)]
pub struct Knot {
    pub position: f64,
    pub velocity: Option<f64>,
    pub acceleration: Option<f64>,
}

/// A polynomial in the share of the span that has passed.
pub struct Spline {
    coefficients: [f64; 6],
    span: f64,
}

impl Spline {
    /// A line, a cubic or a quintic, by the derivatives that both ends have.
    pub fn new(from: Knot, to: Knot, span: f64) -> Self {
        let way = to.position - from.position;
        let scaled = |a: Option<f64>, b, by: f64| a.zip(b).map(|(a, b): (_, f64)| (a * by, b * by));
        let velocities = scaled(from.velocity, to.velocity, span);
        let accelerations = scaled(from.acceleration, to.acceleration, span * span);
        let coefficients = match (velocities, accelerations) {
            (None, _) => [from.position, way, 0.0, 0.0, 0.0, 0.0],
            (Some((v0, v1)), None) => {
                [from.position, v0, 3.0 * way - 2.0 * v0 - v1, v0 + v1 - 2.0 * way, 0.0, 0.0]
            }
            (Some((v0, v1)), Some((a0, a1))) => [
                from.position,
                v0,
                a0 / 2.0,
                10.0 * way - 6.0 * v0 - 4.0 * v1 - 1.5 * a0 + 0.5 * a1,
                -15.0 * way + 8.0 * v0 + 7.0 * v1 + 1.5 * a0 - a1,
                6.0 * way - 3.0 * (v0 + v1) - 0.5 * (a0 - a1),
            ],
        };
        Self { coefficients, span }
    }

    /// The position, the velocity and the acceleration.
    pub fn at(&self, share: f64) -> [f64; 3] {
        let [value, slope, bend] = self
            .coefficients
            .iter()
            .rev()
            .fold([0.0; 3], |[p, v, a], c| [p * share + c, v * share + p, a * share + 2.0 * v]);
        [value, slope / self.span, bend / (self.span * self.span)]
    }
}
