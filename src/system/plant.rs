//! The plant of the built-in simulator: the nominal equations with other parameters or rates, and
//! perhaps with states of its own.

use std::sync::Arc;

use super::{System, arm};
use crate::error::{Error, Result, Within, require};
use crate::expr::{Graph, Tape};
use crate::robot::arm::Arm;
use crate::robot::{Dynamics, Equations, InputLimits, Robot, Symbols};
use crate::task::{Goal, Linearisation};

/// Its state is the robot's, followed by the hidden states.
#[derive(Debug, Clone)]
pub struct Plant {
    equations: Equations,
    /// Each hidden state's name, and the expression for its first value.
    hidden: Vec<(String, String)>,
    /// Those first values, from the robot's state.
    hidden_start: Tape,
    /// ẋ, from the state followed by the input. An arm has only its `affine` form.
    pub rates: Tape,
    /// Or why it has no such form.
    affine: Result<AffinePlant>,
}

/// A plant of the model's own form: ẋ = f(x) + g(x)u, in the robot's states.
#[derive(Debug, Clone)]
pub struct AffinePlant {
    pub dynamics: Dynamics,
    pub linear: Linearisation,
}

impl Plant {
    /// `equations` have the `hidden` states after the robot's.
    pub(super) fn new(
        equations: Equations,
        hidden: Vec<(String, String)>,
        goal: &Goal,
        limits: &InputLimits,
    ) -> Result<Self> {
        let mut symbols = equations.symbols().within("simulation")?;
        let rates = symbols.rates(&equations).within_field("simulation.dynamics")?;
        let rates = Tape::compile(&symbols.graph, symbols.states.len() + limits.min.len(), &rates);
        let hidden_start = hidden_start(&mut symbols, &hidden)?;

        let mut symbols = equations.symbols()?;
        let dynamics = match hidden.first() {
            Some((name, _)) => Err(Error::input(format!("simulation.states: `{name}` is hidden"))),
            None => symbols.dynamics(&equations).within_field("simulation.dynamics"),
        };
        let affine = match dynamics {
            Ok(dynamics) => {
                let linear = Linearisation::new(&symbols.states, &dynamics, goal, limits);
                Ok(AffinePlant { linear: linear.within("simulation")?, dynamics })
            }
            Err(cause) => Err(cause),
        };
        Ok(Self { equations, hidden, hidden_start, rates, affine })
    }

    /// `robot` is an arm, and `equations` hold only the parameters of its plant.
    pub(super) fn of_arm(
        robot: &Robot,
        nominal: &Arm,
        equations: Equations,
        goal: &Goal,
    ) -> Result<Self> {
        let dynamics = Dynamics::Arm(Arc::new(arm::plant_of(nominal, equations.parameters())?));
        let linear = Linearisation::new(&robot.states, &dynamics, goal, &robot.limits)?;
        let none = Tape::compile(&Graph::default(), robot.states.len(), &[]);
        let affine = Ok(AffinePlant { dynamics, linear });
        Ok(Self { equations, hidden: Vec::new(), hidden_start: none.clone(), rates: none, affine })
    }

    /// Each parameter, with the plant's value.
    pub fn parameters(&self) -> &[(String, f64)] {
        self.equations.parameters()
    }

    /// The plant's whole state, when it starts with the robot's at `state`.
    pub fn start(&self, state: &[f64]) -> Vec<f64> {
        [state, &self.hidden_start.evaluate(state)].concat()
    }

    /// The plant in the model's form. The error says that `purpose` needs it, and what stands in
    /// the way.
    pub fn affine(&self, purpose: &str) -> Result<&AffinePlant> {
        self.affine.as_ref().map_err(|cause| {
            Error::input(format!(
                "{purpose} needs a plant that is affine in the inputs and has no hidden states \
                 ({cause})"
            ))
        })
    }

    pub fn as_affine(&self) -> Option<&AffinePlant> {
        self.affine.as_ref().ok()
    }
}

fn hidden_start(symbols: &mut Symbols, hidden: &[(String, String)]) -> Result<Tape> {
    let visible = symbols.states.len() - hidden.len();
    let mut values = Vec::new();
    for (name, text) in hidden {
        let value = symbols.parse_of_state(text).within(format!("simulation.states.{name}"))?;
        require!(
            symbols.graph.last_variable(value).is_none_or(|index| index < visible),
            "simulation.states.{name}: its first value may not depend on a hidden state"
        );
        values.push(value);
    }
    Ok(Tape::compile(&symbols.graph, visible, &values))
}

impl System {
    /// The plant with some of its parameters changed.
    pub(crate) fn plant_with(&self, changes: &[(String, f64)]) -> Result<Plant> {
        let Plant { equations, hidden, .. } = &self.simulation.plant;
        let equations = equations.with_parameters(changes)?;
        match self.robot.dynamics.arm() {
            Some(nominal) => Plant::of_arm(&self.robot, nominal, equations, &self.task.given),
            None => Plant::new(equations, hidden.clone(), &self.task.given, &self.robot.limits),
        }
    }
}
