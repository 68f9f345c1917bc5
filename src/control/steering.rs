//! Telling a controller where to go.

use super::local::ModelInUse;
use super::reference::Entry;
use super::{Controller, Refusal};
use crate::error::{Result, Within, ensure};
use crate::robot::{MAX_STATES, place_by_name};
use crate::system::Target;

impl Controller {
    /// Gives some states, by name, a new goal. The others keep theirs. The reference moves there
    /// smoothly, at a pace that leaves half the room to each limit. This allocates only to word an
    /// error.
    ///
    /// ```
    /// # let text = std::fs::read_to_string("config/pendulum.yaml").unwrap();
    /// let system = gp_clf::System::parse(&format!("version: 2\n{text}"), "pendulum")?;
    /// let mut controller = gp_clf::Controller::new(&system);
    /// controller.set_goal(&[("theta", 0.5)])?;
    /// assert!(controller.set_goal(&[("omega", 1.0)]).is_err());
    /// assert_eq!(controller.goal(), [0.5, 0.0]);
    /// # Ok::<(), gp_clf::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the goal is not finite, lies outside the envelope or
    /// a barrier or can't be held, or if the system or the model holds one fixed goal. The last goal then stays.
    pub fn set_goal(&mut self, values: &[(&str, f64)]) -> Result<()> {
        let states = &self.system.robot.states;
        let by_state = &mut [None; MAX_STATES][..states.len()];
        place_by_name(states, values.iter().copied(), by_state).within("the goal")?;
        self.try_goal(by_state).map_err(|refusal| refusal.error(&self.system.robot))
    }

    /// Gives the reference at `time`, on the clock of [`step`](Self::step): a whole state, and its
    /// derivative. Without `rate`, a position moves at the reference's velocity and any other state
    /// is still. Steps extrapolate it, and when none has come for `reference_timeout`, the robot
    /// comes to rest. This allocates only to word an error.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if it has the wrong size, is not finite or lies outside
    /// the envelope, or if the system or the model holds one fixed goal. The last one then stays.
    pub fn set_reference(&mut self, time: f64, state: &[f64], rate: Option<&[f64]>) -> Result<()> {
        self.try_reference(time, state, rate).map_err(|refusal| refusal.error(&self.system.robot))
    }

    /// With `holds`, an arm stays where it is at its first step, on enable and after a fault, and
    /// moves only when it is told to afterwards. Without, it goes to its goal.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the system has no URDF.
    pub fn set_holding(&mut self, holds: bool) -> Result<()> {
        self.system.require_arm("holding")?;
        self.generator.set_entry(if holds { Entry::Hold } else { Entry::Approach });
        Ok(())
    }

    /// The goal, with its `auto` states solved for and zero for a free state. After a stream of
    /// references, it is where the robot comes to rest.
    pub fn goal(&self) -> &[f64] {
        &self.generator.goal
    }

    /// Writes the reference of the last step. A free state has none, and is left as it is.
    pub fn reference(&self, state: &mut [f64]) {
        let generator = &self.generator;
        for (k, &i) in generator.states().iter().enumerate() {
            let value = generator.reference.state[k] + generator.yielded[k];
            state.get_mut(i).into_iter().for_each(|state| *state = value);
        }
    }

    /// Says so, if the running model of the dynamics is sure that the goal can't be held.
    pub fn goal_warning(&mut self) -> Option<String> {
        self.goal_obstacle().map(|refusal| refusal.describe(&self.system.robot))
    }

    /// V at another state than the measured one, against the reference of the last step.
    pub(crate) fn value(&mut self, state: &[f64]) -> f64 {
        self.tracking.value(&self.generator, state)
    }

    /// The last step's reference as [`set_reference`](Self::set_reference) would take it, unless it
    /// rests at the system file's goal.
    pub(crate) fn followed(&self) -> Option<[[f64; MAX_STATES]; 2]> {
        self.generator.sample()
    }

    /// Makes the system file's goal the goal again.
    pub(crate) fn go_home(&mut self) {
        self.generator.go_home(self.local.model.field());
    }

    // The same three, for a loop that may not allocate even to say no.

    pub(crate) fn try_goal(&mut self, values: &[Option<f64>]) -> Result<(), Refusal> {
        self.require_movable()?;
        let ModelInUse { learned, nominal, .. } = &mut self.local.model;
        let learned = learned.as_mut().and_then(|model| model.0.dynamics());
        self.generator.set_goal(values, nominal, learned.map(|field| field as _))
    }

    pub(crate) fn try_reference(
        &mut self,
        time: f64,
        state: &[f64],
        rate: Option<&[f64]>,
    ) -> Result<(), Refusal> {
        self.require_movable()?;
        self.generator.set_reference(time, state, rate)
    }

    pub(crate) fn goal_obstacle(&mut self) -> Option<Refusal> {
        let predictor = self.local.model.predictor()?;
        let tolerances = predictor.tolerances(&self.generator.goal, &self.generator.trim);
        self.generator.obstacle(predictor, |state| tolerances[state])
    }

    fn require_movable(&mut self) -> Result<(), Refusal> {
        ensure!(self.generator.reference.motion.is_some(), Refusal::FixedLaw);
        let is_of_dynamics = match self.local.model.learned {
            Some(_) => self.local.model.predictor().is_some(),
            None => self.system.learning.target == Target::Dynamics,
        };
        ensure!(is_of_dynamics, Refusal::FixedModel);
        Ok(())
    }
}
