//! The `gazebo_bridge` node. It makes a Gazebo model look like any other robot: joint states out,
//! joint forces in.

mod joints;

use std::process::ExitCode;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use gz_msgs::boolean::Boolean;
use gz_msgs::double::Double;
use gz_msgs::model::Model;
use gz_msgs::world_control::WorldControl;
use r2r::sensor_msgs::msg::JointState;

use crate::data::nanoseconds;
use crate::error::{Error, Result};
use crate::ros::node::{self, Node, refused};
use crate::ros::robot::{self, Robot};
use joints::Joints;

/// An unchanged force is sent again this often, in case Gazebo was not listening yet.
const RESEND: Duration = Duration::from_millis(20);
/// From Gazebo's first message until its own subscriptions can be taken to be connected. The
/// transport's Rust bindings cannot tell.
const CONNECT: Duration = Duration::from_millis(500);
/// How often the bridge looks for the command that a world in lockstep waits for.
const POLL: Duration = Duration::from_micros(200);
const REPLY: Duration = Duration::from_secs(2);
const PATIENCE: Duration = Duration::from_secs(15);

/// Runs the node until a signal stops it.
pub fn main() -> ExitCode {
    node::run("gazebo_bridge", async |mut node| {
        let bridge = Bridge::new(&mut node)?;
        robot::serve(node, move |robot| bridge.run(robot)).await
    })
}

struct Bridge {
    world: String,
    model: String,
    start_world: bool,
    /// The control period in nanoseconds, if the world waits for a command after each.
    lockstep: Option<i64>,
    joints: Joints,
    publishers: Vec<r2r::Publisher<JointState>>,
}

impl Bridge {
    fn new(node: &mut Node) -> Result<Self> {
        let joints = Joints::new(&node.system, &mut node.parameters)?;
        let (name, parameters) = (&node.system.name, &mut node.parameters);
        let mut advertise = |topic: &String| {
            node.topics.create_publisher(topic, r2r::QosProfile::default()).map_err(refused(topic))
        };
        let description = "Run the world for one control period after each command";
        let lockstep = parameters.fixed("lockstep", false, description)?;
        Ok(Self {
            lockstep: lockstep.then(|| nanoseconds(node.system.period())),
            world: parameters.fixed("world_name", name.clone(), "The world's name in Gazebo")?,
            model: parameters.fixed("model_name", name.clone(), "The model's name in Gazebo")?,
            start_world: parameters.fixed("start_world", true, "Unpause at the first command")?,
            publishers: joints.topics.iter().map(&mut advertise).collect::<Result<_>>()?,
            joints,
        })
    }

    fn run(self, mut robot: Robot) -> Result<()> {
        let mut gazebo = connect()?;
        let mut forces = Forces::new(&mut gazebo, &self.model, &self.joints.driven)?;
        let result = self.relay(&mut gazebo, &mut robot, &mut forces);
        // Gazebo holds the last force for ever. The pauses let the transport's thread send.
        let zero = vec![0.0; self.joints.driven.len()];
        for _ in 0..3 {
            forces.send(&zero);
            std::thread::sleep(RESEND);
        }
        result
    }

    fn relay(
        &self,
        gazebo: &mut gz_transport::Node,
        robot: &mut Robot,
        forces: &mut Forces,
    ) -> Result<()> {
        let topic = format!("/world/{}/model/{}/joint_state", self.world, self.model);
        let (sender, states) = mpsc::sync_channel(256);
        if !gazebo.subscribe(&checked(&topic)?, move |model: Model| drop(sender.try_send(model))) {
            return Err(bad_topic(&topic));
        }

        let mut input = vec![0.0; self.joints.driven.len()];
        let (mut held, mut heard) = (self.start_world, None);
        let mut silent_since = Instant::now();
        let (mut time, mut due) = (0, 0);
        let mut published = Instant::now();
        let period = self.lockstep.unwrap_or(robot.state_period);
        // In lockstep, when the state went out at which the world now waits.
        let mut asked = None;
        while !robot.stopping() {
            let first = states.recv_timeout(if asked.is_some() { POLL } else { RESEND }).ok();
            if let Some(model) = first.into_iter().chain(states.try_iter()).last() {
                silent_since = Instant::now();
                heard.get_or_insert(silent_since);
                let before = time;
                time = model.header.stamp.sec * 1_000_000_000 + i64::from(model.header.stamp.nsec);
                // A paused world repeats its state, with a frozen stamp, for those who join late.
                let repeat = time == before && published.elapsed() > RESEND;
                let is_new = time >= due || time < before;
                if is_new || repeat {
                    due = time - time % period + period;
                    // In lockstep the step is due a nanosecond after the state, and so sees it.
                    let step = time + i64::from(self.lockstep.is_some());
                    let stamp = robot.tick(if is_new { time } else { step })?.max(step);
                    let message = self.joints.message(&model, stamp, &input)?;
                    self.publishers.iter().try_for_each(|out| out.publish(&message))?;
                    published = Instant::now();
                    if is_new && self.lockstep.is_some() {
                        robot.tick(step)?;
                        asked = (time > 0).then_some(published);
                    }
                }
            } else if silent_since.elapsed() > PATIENCE {
                silent_since = Instant::now();
                robot.log.warn(format!(
                    "nothing from Gazebo on {topic}: check the parameters world_name and \
                     model_name, and that the model has the JointStatePublisher system"
                ));
            }

            let is_answered = asked.is_some_and(|at| !robot.awaits_command(at));
            robot.input(time, &mut input);
            self.joints.to_forces(&mut input);
            forces.send(&input);

            let connected = heard.is_some_and(|at: Instant| at.elapsed() > CONNECT);
            let starts = held && connected && robot.commanded();
            if self.lockstep.is_some() && (starts || is_answered) {
                if self.run_until(gazebo, due) {
                    (held, asked) = (false, None);
                } else {
                    robot.log.warn(format!("no reply from {}", self.service()));
                }
            } else if starts {
                held = false;
                self.unpause(robot);
            }
        }
        Ok(())
    }

    fn service(&self) -> String {
        format!("/world/{}/control", self.world)
    }

    /// Returns whether Gazebo has agreed to run until this time, and to pause there.
    fn run_until(&self, gazebo: &mut gz_transport::Node, time: i64) -> bool {
        let mut run = WorldControl { pause: false, ..Default::default() };
        let until = run.run_to_sim_time.mut_or_insert_default();
        (until.sec, until.nsec) = (time / 1_000_000_000, (time % 1_000_000_000) as i32);
        matches!(gazebo.request::<_, Boolean>(&self.service(), &run, REPLY), Some((_, true)))
    }

    /// Asks on another thread: the world may run before the reply arrives, and needs its forces.
    fn unpause(&self, robot: &Robot) {
        let (service, log) = (self.service(), robot.log.clone());
        std::thread::spawn(move || {
            let Ok(mut gazebo) = connect() else { return };
            let run = WorldControl { pause: false, ..Default::default() };
            let ask = |_| gazebo.request::<_, Boolean>(&service, &run, REPLY);
            match (0..10).find_map(ask) {
                Some((_, true)) => log.info("the first command has arrived: the world runs"),
                _ => log.warn(format!("no reply from {service}: start the world by hand")),
            }
        });
    }
}

fn connect() -> Result<gz_transport::Node> {
    gz_transport::Node::new().ok_or_else(|| Error::failed("cannot start Gazebo's transport"))
}

/// gz-transport's bindings panic on a zero byte.
fn checked(topic: &str) -> Result<String> {
    if topic.contains('\0') { Err(bad_topic(topic)) } else { Ok(topic.into()) }
}

fn bad_topic(topic: &str) -> Error {
    Error::input(format!("Gazebo refuses the topic `{}`", topic.escape_debug()))
}

/// The topics of the model's `ApplyJointForce` systems.
struct Forces {
    publishers: Vec<gz_transport::Publisher<Double>>,
    last: Vec<f64>,
    sent: Instant,
}

impl Forces {
    fn new(gazebo: &mut gz_transport::Node, model: &str, joints: &[String]) -> Result<Self> {
        let advertise = |joint| {
            let topic = checked(&format!("/model/{model}/joint/{joint}/cmd_force"))?;
            gazebo.advertise(&topic).ok_or_else(|| bad_topic(&topic))
        };
        let publishers = joints.iter().map(advertise).collect::<Result<_>>()?;
        Ok(Self { publishers, last: Vec::new(), sent: Instant::now() })
    }

    fn send(&mut self, forces: &[f64]) {
        if self.last == forces && self.sent.elapsed() < RESEND {
            return;
        }
        for (publisher, &data) in self.publishers.iter_mut().zip(forces) {
            // A force that was not sent is repeated like any other.
            let _ = publisher.publish(&Double { data, ..Default::default() });
        }
        forces.clone_into(&mut self.last);
        self.sent = Instant::now();
    }
}
