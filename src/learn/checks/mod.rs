//! Sets the data against physics. A model can fit a log with a flipped sensor well, and then drop
//! the robot.

mod fault;
mod kinematics;
mod means;
mod response;
mod saturation;
mod stiction;

pub use fault::Implausible;
use means::{FEWEST, Mean, spread};
pub use response::wrong_gains;
use saturation::Saturation;
use stiction::Stuck;

use crate::data::regress::free_share;
use crate::data::{Digest, EXCITED, Event, Recording, Timing};
use crate::error::Result;
use crate::model::dynamics::DynamicsModel;
use crate::system::{Check, System};

/// An input's own variation must pass this share of its range, or it is only an answer to noise.
const LEAST_DITHER: f64 = 1e-3;

/// A latency, in seconds, that fits the data and that training does not search.
#[derive(Debug, Clone, Copy)]
pub enum Stray {
    /// The effect comes this long before the command.
    Early(f64),
    Late {
        latency: f64,
        searched: f64,
    },
}

/// Says whether the model predicts held-out data better once each command has been changed so.
pub type Contest<'a> = &'a dyn Fn(&dyn Fn(&mut [f64])) -> bool;

/// What the checks have found so far.
pub struct Audit<'a> {
    system: &'a System,
    digest: &'a Digest,
    is_enough: bool,
    /// Whether the data are enough, and no wire is crossed.
    pub is_sound: bool,
    /// Whether some input varied apart from the state, or the data are too few to tell.
    pub is_excited: bool,
    /// In the order in which one causes another, and without those that are skipped.
    faults: Vec<Implausible>,
    pub warnings: Vec<String>,
    /// Two inputs that may have changed places.
    /// Two inputs that seem to be in each other's place. An arm's learner finds its own.
    pub swapped: Option<[usize; 2]>,
    is_late: bool,
    stuck: Vec<Stuck>,
    saturations: Vec<Saturation>,
}

impl<'a> Audit<'a> {
    /// Makes the checks that need no model.
    pub fn new(system: &'a System, digest: &'a Digest) -> Self {
        let means = Mean::all(system, digest, Timing::default());
        let mut audit = Self {
            system,
            digest,
            is_enough: means.len() >= FEWEST,
            is_sound: false,
            is_excited: (0..system.robot.inputs.len()).any(|j| is_excited(system, &means, j)),
            faults: Vec::new(),
            warnings: Vec::new(),
            swapped: None,
            is_late: false,
            stuck: Vec::new(),
            saturations: Vec::new(),
        };
        if audit.is_enough {
            audit.refuse(kinematics::first_fault(system, &means));
            // An arm's efforts are linear in its masses, which its weight and its motion show.
            let needs_dither = !audit.is_excited && system.arm.is_none();
            audit.refuse(needs_dither.then_some(Implausible::NoDither));
            if system.arm.is_none() {
                audit.swapped = response::swapped_inputs(system, &means);
            }
        }
        audit
    }

    /// Makes the check that needs a fit, and no timing.
    pub fn probe_wiring(&mut self, wins: Contest) {
        let pair = self.swapped.filter(|&[a, b]| self.is_open() && wins(&|u| u.swap(a, b)));
        let names = pair.map(|pair| pair.map(|j| self.system.robot.inputs[j].name.clone()));
        self.refuse(names.map(|[first, second]| Implausible::SwappedInputs { first, second }));
        self.is_sound = self.is_open();
    }

    fn makes(&self, check: Check) -> bool {
        self.system.learning.makes(check)
    }

    fn refuse(&mut self, fault: Option<Implausible>) {
        let fault = fault.filter(|fault| self.makes(fault.check()));
        self.faults.extend(fault);
    }

    /// For a fault of which all that [`probe`](Self::probe) found may be symptoms.
    pub fn overrule(&mut self, fault: Implausible) {
        self.faults = vec![fault];
        self.warnings.clear();
        self.saturations.clear();
    }

    /// Whether further checks could say anything. After a fault they would only find its symptoms.
    pub fn is_open(&self) -> bool {
        self.is_enough && self.faults.is_empty()
    }

    /// Makes the checks that need a fit of the physics terms, and its timing.
    pub fn probe(
        &mut self,
        model: &DynamicsModel,
        timing: Timing,
        stray: Option<Stray>,
        wins: Contest,
    ) {
        let (system, digest, robot) = (self.system, self.digest, &self.system.robot);
        let names: Vec<_> = robot.inputs.iter().map(|input| format!("`{}`", input.name)).collect();
        let inputs = names.join(", ");
        match stray {
            Some(Stray::Early(lead)) => {
                return self.refuse(Some(Implausible::Early { inputs, lead }));
            }
            Some(Stray::Late { latency, searched }) if self.makes(Check::Delay) => {
                self.is_late = true;
                return self.warnings.push(format!(
                    "the effect of {inputs} comes about {:.0} ms after the command, and the search for the delay \
                     ends at {:.0} ms: set `learning.input_delay` to about {latency:.2}, and train again",
                    1e3 * latency,
                    1e3 * searched
                ));
            }
            _ => {}
        }
        let means = Mean::all(system, digest, timing);
        if self.makes(Check::Stiction) {
            let find = |position| Stuck::find(system, &means, model, digest.period, position);
            self.stuck = (0..robot.states.len()).filter_map(find).collect();
            self.warnings.extend(self.stuck.iter().map(|stuck| stuck.warning(system)));
        }
        if self.makes(Check::Saturation) && self.is_excited {
            let sliding = |state| stiction::sliding(system, &means, model, digest.period, state);
            let usable: Vec<_> = (0..robot.states.len()).map(sliding).collect();
            let find = |input| Saturation::find(system, &usable, input);
            self.saturations = (0..robot.inputs.len())
                .filter_map(find)
                .filter(|found| wins(&|u| found.cut(u)))
                .collect();
        }
    }

    /// If an input saturates: the recording with the commands that really acted, which says so
    /// among its warnings, and the system to train it with.
    pub fn unsaturated(&self, recording: &Recording) -> Result<Option<(System, Recording)>> {
        if self.saturations.is_empty() {
            return Ok(None);
        }
        let mut cut = Recording::new(self.system);
        cut.dropped = recording.dropped.clone();
        cut.warnings = recording.warnings.clone();
        for saturation in &self.saturations {
            cut.warn(saturation.warning(self.system));
        }
        recording.replay(|event| match event {
            Event::Command(time, sent) => {
                let mut acted = sent.to_vec();
                self.saturations.iter().for_each(|saturation| saturation.cut(&mut acted));
                cut.command(time, &acted);
            }
            _ => cut.event(event),
        })?;
        let mut system = self.system.clone();
        system.learning.skip_checks.push(Check::Saturation);
        Ok(Some((system, cut)))
    }

    /// The first thing that is wrong, with the gains of `model` judged last.
    pub fn fault(&self, model: Option<&DynamicsModel>) -> Option<Implausible> {
        let gain = || {
            let model = model.filter(|_| self.is_enough && self.makes(Check::Gain))?;
            let &(j, factor) = wrong_gains(self.system, model).first()?;
            let input = self.system.robot.inputs[j].name.clone();
            let is_stuck = self.stuck.iter().any(|stuck| stuck.input == j);
            Some(Implausible::Gain { input, factor, is_stuck, is_late: self.is_late })
        };
        self.faults.first().cloned().or_else(gain)
    }
}

fn is_excited(system: &System, means: &[Mean], input: usize) -> bool {
    let samples = means.iter().map(|mean| (&mean.state[..], [], mean.input[input]));
    let least = LEAST_DITHER * system.robot.inputs[input].scale().unwrap_or(0.0);
    free_share(system, 3, samples).is_none_or(|share| {
        share > EXCITED && share * spread(means, |mean| mean.input[input]) > least
    })
}
