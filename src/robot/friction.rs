//! Which states of a robot's equations can have friction.

use super::Robot;

impl Robot {
    /// The inputs that act on a state's rate at the origin, as a motor does on a velocity. A speed
    /// that moves a rover sideways only once it has turned is not among them.
    pub fn direct_inputs(&self, state: usize) -> Vec<usize> {
        let n = self.states.len();
        let mut evaluator = self.dynamics.evaluator();
        let field = evaluator.field(&vec![0.0; n]);
        (0..self.inputs.len()).filter(|input| field[(1 + input) * n + state] != 0.0).collect()
    }

    /// Whether a state is a position's rate, or is driven as a velocity is.
    pub fn is_velocity(&self, state: usize) -> bool {
        let Self { dynamics, states, .. } = self;
        let is_rate = (0..states.len()).any(|i| dynamics.velocity_of(i) == Some(state));
        if dynamics.arm().is_some() {
            return is_rate;
        }
        // Nothing depends on a unicycle's x or y. Nor on a bare flywheel's speed, but its gain is
        // a constant.
        let dynamics = dynamics.symbolic();
        let is_read = dynamics.graph.variables(&dynamics.columns.concat()).contains(&state);
        let is_driven = self.direct_inputs(state).into_iter().any(|input| {
            is_read || dynamics.graph.variables(&[dynamics.columns[1 + input][state]]).is_empty()
        });
        !states[state].angle && (is_rate || is_driven)
    }
}

#[cfg(test)]
mod tests {
    use crate::system::System;

    fn velocities(dynamics: &str) -> Vec<usize> {
        let text = format!(
            "{{version: 2, name: r, states: [x, y, {{name: th, angle: true}}], inputs: [v, w], \
             dynamics: {{{dynamics}, th: w}}, goal: {{th: 0}}, clf: {{matrix: [[1]]}}}}"
        );
        let robot = System::parse(&text, "test").unwrap().robot;
        (0..3).filter(|&state| robot.is_velocity(state)).collect()
    }

    #[test]
    fn a_unicycles_position_is_no_velocity_and_a_flywheels_speed_is_one() {
        assert_eq!(velocities("x: v*cos(th), y: v*sin(th)"), [0; 0]);
        assert_eq!(velocities("x: v/3, y: v*sin(th) - y"), [0]);
        assert_eq!(velocities("x: y, y: v*sin(th)"), [1]);
        assert_eq!(velocities("x: v*cos(th) - x, y: 0"), [0]);
    }
}
