//! The ROS side of a simulated robot, for the built-in simulator and the Gazebo bridge alike:
//! commands with a timeout, pushes, and the pace of the state messages.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use r2r::rosgraph_msgs::msg::Clock;

use super::node::{Log, Node, RawStream, listen, stamp, waiting};
use super::parameters::within;
use crate::data::wire::CommandCodec;
use crate::data::{nanoseconds, seconds};
use crate::error::{Error, Result};
use crate::system::topics::CommandTopic;

/// The ends that the simulation's thread holds.
pub(crate) struct Robot {
    /// Nanoseconds of simulation time between two state messages.
    pub state_period: i64,
    pub log: Log,
    received: Arc<Mutex<Received>>,
    stop: Arc<AtomicBool>,
    command_timeout: Duration,
    push_duration: f64,
    /// The push under way, and the simulation time at which it began.
    push: Option<(Vec<f64>, i64)>,
    clock: Option<r2r::Publisher<Clock>>,
}

#[derive(Default)]
struct Received {
    command: Option<(Vec<f64>, Instant)>,
    push: Option<Vec<f64>>,
}

/// Spins `node`, and runs `simulate` on a thread until it fails or a signal stops it.
pub(crate) async fn serve(
    mut node: Node,
    simulate: impl FnOnce(Robot) -> Result<()> + Send + 'static,
) -> Result<()> {
    let robot = Robot::new(&mut node)?;
    node.system.topics()?.require_commands()?;
    let command = node.system.topics()?.command.clone();
    let push = CommandTopic::array("push", command.scales.len());
    let (mut commands, mut pushes) =
        (Inputs::new(&mut node, command)?, Inputs::new(&mut node, push)?);

    let (received, stop) = (robot.received.clone(), robot.stop.clone());
    let mut running = node.spin(move || {
        if let Some(command) = commands.newest() {
            lock(&received).command = Some((command, Instant::now()));
        }
        if let Some(push) = pushes.newest() {
            lock(&received).push = Some(push);
        }
    })?;
    let mut thread = tokio::task::spawn_blocking(move || simulate(robot));
    let ended = tokio::select! {
        ended = &mut thread => ended,
        () = running.signalled() => {
            stop.store(true, Ordering::Relaxed);
            thread.await
        }
    };
    ended.map_err(Error::failed)?
}

impl Robot {
    fn new(node: &mut Node) -> Result<Self> {
        let settings = &node.system.controller;
        let parameters = &mut node.parameters;
        // Several states to a step keep the age of the one that the controller sees small.
        let rate = (4.0 * settings.rate_hz).min(settings.rate_hz.max(1000.0));
        let rate =
            parameters.checked("rate_hz", rate, "State messages a second", within(0.01..=1e5))?;
        let timeout = parameters.checked(
            "command_timeout",
            settings.state_timeout.clamp(1e-3, 3600.0),
            "Seconds without a command after which the input is zero",
            within(1e-3..=3600.0),
        )?;
        let push_duration = parameters.checked(
            "push_duration",
            0.1,
            "Seconds for which a message on `push` is added to the input",
            within(0.0..=3600.0),
        )?;
        let clock = parameters.fixed("publish_clock", false, "Publish the time on /clock")?;
        let clock =
            clock.then(|| node.topics.create_publisher("/clock", r2r::QosProfile::default()));
        Ok(Self {
            state_period: nanoseconds(rate.recip()),
            log: node.log.clone(),
            received: Arc::default(),
            stop: Arc::default(),
            command_timeout: Duration::from_secs_f64(timeout),
            push_duration,
            push: None,
            clock: clock.transpose()?,
        })
    }

    pub fn stopping(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// Whether a command has ever arrived. Until one does, the plant is held at its start, so that
    /// it does not fall while the controller starts.
    pub fn commanded(&self) -> bool {
        lock(&self.received).command.is_some()
    }

    /// Whether a controller that is still there has sent nothing since `asked`.
    #[cfg(feature = "gazebo")]
    pub fn awaits_command(&self, asked: Instant) -> bool {
        let last = lock(&self.received).command.as_ref().map(|(_, at)| *at);
        last.is_some_and(|at| at < asked && at.elapsed() < self.command_timeout)
    }

    /// The input to apply at this simulation time.
    pub fn input(&mut self, time: i64, input: &mut [f64]) {
        let mut received = lock(&self.received);
        match &received.command {
            Some((command, at)) if at.elapsed() < self.command_timeout => {
                input.copy_from_slice(command);
            }
            _ => input.fill(0.0),
        }
        if let Some(push) = received.push.take() {
            self.push = Some((push, time));
        }
        let lasts = 0.0..self.push_duration;
        self.push.take_if(|(_, start)| !lasts.contains(&seconds(time - *start)));
        if let Some((push, _)) = &self.push {
            input.iter_mut().zip(push).for_each(|(input, push)| *input += push);
        }
    }

    /// Publishes the time if that was asked for, and returns the stamp for a state at that time.
    pub fn tick(&self, time: i64) -> Result<i64> {
        // A stamp of zero means none, and would make the held plant look like a running one.
        let time = time.max(1);
        if let Some(clock) = &self.clock {
            clock.publish(&Clock { clock: stamp(time) })?;
        }
        Ok(time)
    }
}

fn lock(received: &Mutex<Received>) -> MutexGuard<'_, Received> {
    received.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A topic whose messages hold a value for each input.
struct Inputs {
    topic: String,
    stream: RawStream,
    codec: CommandCodec,
    count: usize,
    log: Log,
    warned: Option<Instant>,
}

impl Inputs {
    fn new(node: &mut Node, command: CommandTopic) -> Result<Self> {
        let count = node.system.robot.inputs.len();
        let (topic, codec) = (command.topic.clone(), CommandCodec::from(command));
        let stream = listen(&mut node.topics, &topic, codec.type_name())?;
        Ok(Self { topic, stream, codec, count, log: node.log.clone(), warned: None })
    }

    /// The last usable message that is waiting.
    fn newest(&mut self) -> Option<Vec<f64>> {
        let mut newest = None;
        while let Some(message) = waiting(&mut self.stream) {
            let mut input = vec![0.0; self.count];
            match self.codec.read(&message, &mut input) {
                Ok(()) if input.iter().all(|value| value.is_finite()) => newest = Some(input),
                Ok(()) => self.warn("a value is not finite"),
                Err(error) => self.warn(&error.to_string()),
            }
        }
        newest
    }

    fn warn(&mut self, problem: &str) {
        if self.warned.is_none_or(|at| at.elapsed() > Duration::from_secs(5)) {
            self.log.warn(format!("ignoring a message on {}: {problem}", self.topic));
            self.warned = Some(Instant::now());
        }
    }
}
