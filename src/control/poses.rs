//! Telling an arm where its tool should be, and how soft.

use super::{Controller, Law, Refusal};
use crate::error::{Result, ensure, require};
use crate::robot::arm::{MAX_JOINTS, Pose, Six};
use crate::system::stiffness;

/// In metres. A target beyond is a mistake, and its square could overflow.
const FURTHEST: f64 = 1e6;

/// What a host may ask of the tool. It is of fixed size.
#[derive(Debug, Clone, Copy)]
pub enum ToolOrder {
    Pose([f64; 3], Option<[f64; 4]>),
    /// A joint without a value keeps its own.
    Posture([Option<f64>; MAX_JOINTS]),
    /// `None` is stiff.
    Stiffness(Option<Six>),
    Wrench([f64; 6]),
}

impl ToolOrder {
    pub fn stiffness(values: Option<&[f64]>) -> Result<Self, Refusal> {
        let stiffness = values.map(stiffness).transpose();
        stiffness.map(Self::Stiffness).map_err(|why| Refusal::Tool("the stiffness", why))
    }
}

impl Controller {
    /// Gives an arm's tool a target in the root link's frame, at any rate. It holds until the next, or
    /// until a goal, a reference or a trajectory takes over. `orientation` is a quaternion x, y, z, w;
    /// without one, the tool keeps the one that it aims at. Of a target out of reach, the arm gets as near
    /// as it can. This allocates only to word an error.
    ///
    /// ```
    /// # use gp_clf::{Controller, System};
    /// let mut controller = Controller::new(&System::load("config/arm6.yaml")?);
    /// controller.step(0.0, &[0.0, 0.4, 1.2, 0.0, 0.8, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
    /// let ([x, y, z], orientation) = controller.pose()?;
    /// controller.set_stiffness(Some(&[500.0, 30.0]))?;
    /// controller.set_pose([x, y, z - 0.05], Some(orientation))?;
    /// assert!(controller.set_pose([x, y, z], Some([0.0; 4])).is_err());
    /// # Ok::<(), gp_clf::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the system has no URDF, a value is not finite, or the
    /// quaternion is zero. The last target then stays.
    pub fn set_pose(&mut self, position: [f64; 3], orientation: Option<[f64; 4]>) -> Result<()> {
        self.order(Ok(ToolOrder::Pose(position, orientation)))
    }

    /// Gives each joint the position that it goes towards, as far as that does not move the tool from
    /// its target. By default that is where it was at the first target.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if there is not a finite value for each joint.
    pub fn set_posture(&mut self, positions: &[f64]) -> Result<()> {
        let order = ToolOrder::Posture(std::array::from_fn(|j| positions.get(j).copied()));
        let is_whole = positions.len() == self.step.command.len();
        let why = Refusal::Tool("the posture", "needs one value for each joint");
        self.order(is_whole.then_some(order).ok_or(why))
    }

    /// Makes the tool soft: two values in N/m and N·m/rad, or one for each of the root link's six
    /// axes. Zero is hand-guiding, and `None` is stiff. The change takes 0.3 s.
    /// [`gain_warning`](Self::gain_warning) says if the loop bears less.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the system has no URDF, or a value is negative or not finite.
    pub fn set_stiffness(&mut self, stiffness: Option<&[f64]>) -> Result<()> {
        self.order(ToolOrder::stiffness(stiffness))
    }

    /// Has a soft tool exert this force and torque, as far as `impedance.max_wrench` allows. It ends
    /// when the arm goes stiff, or is enabled after a stop.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if it is not finite, or the arm is stiff.
    pub fn set_wrench(&mut self, wrench: [f64; 6]) -> Result<()> {
        self.order(Ok(ToolOrder::Wrench(wrench)))
    }

    /// The tool's position and its quaternion x, y, z, w at the last usable state.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the system has no URDF, or no step has had such a state.
    pub fn pose(&mut self) -> Result<([f64; 3], [f64; 4])> {
        let pose = self.impedance.as_mut().map(|it| it.tool.at(&self.state).0);
        let pose = pose.ok_or_else(|| NO_ARM.error(&self.system.robot))?;
        require!(self.pose.is_some(), "the tool's pose is unknown: take a step with a state first");
        Ok((pose.position.into(), pose.quaternion()))
    }

    /// Whether the last step's command had any of the impedance's.
    pub(crate) fn is_soft(&self) -> bool {
        self.impedance.as_ref().is_some_and(|it| it.softness > 0.0)
    }

    fn order(&mut self, order: Result<ToolOrder, Refusal>) -> Result<()> {
        let taken = order.and_then(|order| self.try_order(order));
        taken.map_err(|refusal| refusal.error(&self.system.robot))
    }

    /// For a loop that may not allocate even to say no.
    pub(crate) fn try_order(&mut self, order: ToolOrder) -> Result<(), Refusal> {
        let now = self.last_step().0;
        let (Some(impedance), Some(poses)) = (&mut self.impedance, &mut self.generator.poses)
        else {
            return Err(NO_ARM);
        };
        let finite = |what, values: &[f64]| {
            let is_finite = values.iter().all(|value| value.abs() < FURTHEST);
            is_finite
                .then_some(())
                .ok_or(Refusal::Tool(what, "has a value that is not finite, or is huge"))
        };
        match order {
            ToolOrder::Pose(position, orientation) => {
                finite("the target's position", &position)?;
                let what = "the target's orientation";
                finite(what, &orientation.unwrap_or_default())?;
                let read =
                    |it| Pose::rotation_of(it).ok_or(Refusal::Tool(what, "is a zero quaternion"));
                self.generator.set_pose(now, position.into(), orientation.map(read).transpose()?);
            }
            ToolOrder::Posture(positions) => {
                finite("the posture", &positions.map(Option::unwrap_or_default))?;
                poses.posture.iter_mut().zip(positions).for_each(|(own, new)| *own = new.or(*own));
            }
            ToolOrder::Stiffness(stiffness) => {
                let why = Refusal::Tool("the stiffness", "the baseline `pid` is always stiff");
                ensure!(stiffness.is_none() || self.name != Law::Pid, why);
                impedance.asked = stiffness;
                impedance.wrench *= f64::from(stiffness.is_some());
            }
            ToolOrder::Wrench(wrench) => {
                finite("the wrench", &wrench)?;
                let why = Refusal::Tool(
                    "the wrench",
                    "only a soft arm exerts one: set a stiffness first",
                );
                ensure!(impedance.asked.is_some() || wrench == [0.0; 6], why);
                impedance.wrench = wrench.into();
            }
        }
        Ok(())
    }
}

const NO_ARM: Refusal = Refusal::Tool("the tool", "only a robot from a URDF has one");
