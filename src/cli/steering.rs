//! The goals, the poses and the reference of `gp-clf simulate`.

use std::path::PathBuf;

use crate::control::Controller;
use crate::data::Trajectory;
use crate::error::{Error, Result, Within};
use crate::expr;
use crate::system::{System, not_negative};

#[derive(clap::Args)]
pub struct Args {
    /// Move to this goal, from the start or from a time on; give it once for each goal
    #[arg(long = "goal", value_name = "[SECONDS:]NAME=VALUE,…")]
    goals: Vec<String>,
    /// Send an arm's tool to this pose, from the start or from a time on; give it once for each pose
    #[arg(long = "pose", value_name = "[SECONDS:]X,Y,Z[,QX,QY,QZ,QW]", allow_hyphen_values = true)]
    poses: Vec<String>,
    /// Follow a CSV file with the times in `t` and a column for each state that moves
    #[arg(long, value_name = "CSV", conflicts_with_all = ["goals", "poses"])]
    reference: Option<PathBuf>,
}

struct Goal {
    /// The option, as it was typed.
    text: String,
    time: f64,
    aim: Aim,
}

enum Aim {
    States(Vec<(String, f64)>),
    Pose([f64; 3], Option<[f64; 4]>),
}

impl Aim {
    fn states(text: &str) -> Result<Self> {
        let value = |pair: &str| {
            let (name, value) =
                pair.split_once('=').ok_or_else(|| Error::input("needs NAME=VALUE"))?;
            Ok((name.trim().to_owned(), expr::constant(value)?))
        };
        text.split(',').map(value).collect::<Result<_>>().map(Self::States)
    }

    fn pose(text: &str) -> Result<Self> {
        match text.split(',').map(expr::constant).collect::<Result<Vec<_>, _>>()?[..] {
            [x, y, z] => Ok(Self::Pose([x, y, z], None)),
            [x, y, z, a, b, c, w] => Ok(Self::Pose([x, y, z], Some([a, b, c, w]))),
            _ => Err(Error::input(
                "needs a position's three values, and may have a quaternion's four",
            )),
        }
    }
}

impl Goal {
    fn parse(option: &str, given: &str, aim: fn(&str) -> Result<Aim>) -> Result<Self> {
        let (text, (time, values)) =
            (format!("{option} {given}"), given.split_once(':').unwrap_or(("0", given)));
        let read =
            || Result::<_>::Ok((not_negative("its time", expr::constant(time)?)?, aim(values)?));
        let (time, aim) = read().within(&text)?;
        Ok(Self { text, time, aim })
    }

    fn set(&self, controller: &mut Controller) -> Result<()> {
        match &self.aim {
            Aim::States(values) => controller.set_goal(
                &values.iter().map(|(name, value)| (&name[..], *value)).collect::<Vec<_>>(),
            ),
            Aim::Pose(position, orientation) => controller.set_pose(*position, *orientation),
        }
    }
}

pub struct Steering {
    /// The next one last.
    goals: Vec<Goal>,
    trajectory: Option<Trajectory>,
    /// The position of the pose that was set last, unless a goal came after it.
    pub target: Option<[f64; 3]>,
    /// What the controller had to say on the way.
    pub warnings: Vec<String>,
}

impl Steering {
    /// Tries everything on `trial`, so that a mistake shows before the run.
    pub fn new(args: Args, system: &System, mut trial: Controller) -> Result<Self> {
        let goals = args.goals.iter().map(|text| Goal::parse("--goal", text, Aim::states));
        let poses = args.poses.iter().map(|text| Goal::parse("--pose", text, Aim::pose));
        let mut goals = goals.chain(poses).collect::<Result<Vec<_>>>()?;
        goals.sort_by(|a, b| a.time.total_cmp(&b.time));
        let mut warnings: Vec<_> = trial.goal_warning().into_iter().collect();
        for goal @ Goal { text, .. } in &goals {
            goal.set(&mut trial).within(text)?;
            warnings.extend(trial.goal_warning().map(|why| format!("{text}: {why}")));
        }
        let read = |path: PathBuf| {
            let trajectory = Trajectory::read(&path, &system.robot, &system.task.goal_state)?;
            let is_given =
                |i: &&usize| system.task.goal[**i].is_some() && !system.task.given.auto.contains(i);
            let still: Vec<_> = trajectory
                .still
                .iter()
                .filter(is_given)
                .map(|&i| system.state_names()[i])
                .collect();
            if !still.is_empty() {
                warnings.push(format!(
                    "{}: no column moves `{}`, so the file's goal holds there",
                    path.display(),
                    still.join("`, `")
                ));
            }
            for (&time, line) in trajectory.times.iter().zip(&trajectory.lines) {
                let Some([state, rate]) = trajectory.at(time) else { continue };
                trial
                    .set_reference(time, &state, Some(&rate))
                    .within(format!("{}: line {line}", path.display()))?;
            }
            Result::<_>::Ok(trajectory)
        };
        let trajectory = args.reference.map(read).transpose()?;
        goals.reverse();
        Ok(Self { goals, trajectory, target: None, warnings })
    }

    /// Where the reference starts, and how long it lasts.
    pub fn span(&self) -> Option<(Vec<f64>, f64)> {
        let trajectory = self.trajectory.as_ref()?;
        let [start, _] = trajectory.at(0.0)?;
        Some((start, *trajectory.times.last()?))
    }

    /// Warns of goals whose time never came.
    pub fn finish(&mut self) {
        self.warnings.extend(
            self.goals
                .drain(..)
                .map(|goal| format!("the run ended before the goal at {} s", goal.time)),
        );
    }

    pub fn steer(&mut self, time: f64, controller: &mut Controller) {
        let mut outcome = Ok(());
        while let Some(goal) = self.goals.pop_if(|goal| goal.time <= time + 1e-9) {
            outcome = outcome.and(goal.set(controller));
            self.target = if let Aim::Pose(position, _) = goal.aim { Some(position) } else { None };
        }
        if let Some([state, rate]) =
            self.trajectory.as_ref().and_then(|trajectory| trajectory.at(time))
        {
            outcome = controller.set_reference(time, &state, Some(&rate));
        }
        if let Err(error) = outcome
            && self.warnings.len() < 10
        {
            self.warnings.push(format!("at {time:.3} s: {error}"));
        }
    }
}
