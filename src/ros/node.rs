//! What every node does around its own work: start, report an error, wait for a signal, stop.

use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use futures::future::BoxFuture;
use futures::{FutureExt, Stream, StreamExt};
use tokio::signal::unix::{SignalKind, signal};

use super::parameters::{Parameters, within};
pub(crate) use crate::error::printable;
use crate::error::{Error, Result, Within, require};
use crate::runtime::LOOK_PERIOD;
pub(crate) use crate::runtime::Log;
use crate::system::System;

/// A node that is being set up. Create its topics, services and parameters, then call [`Node::spin`].
pub(crate) struct Node {
    /// Publishers and subscriptions go here.
    pub topics: r2r::Node,
    /// Services and clients go here. r2r stops spinning a node while one of its services replies,
    /// which takes long for a large reply or a client that is not discovered yet. So they are on a
    /// hidden node with its own thread, where they cannot delay a state or a command.
    pub services: r2r::Node,
    /// In full, as its parameters and its diagnostics go by it.
    pub name: String,
    pub parameters: Parameters,
    pub log: Log,
    /// The file that the parameter `system` names.
    pub system: Arc<System>,
    pub path: String,
    pub use_sim_time: bool,
    signal: BoxFuture<'static, ()>,
}

/// Runs a node's `main`, and turns its error into a message and an exit status. Call it before
/// any thread is started.
pub(crate) fn run(name: &str, main: impl AsyncFnOnce(Node) -> Result<()>) -> ExitCode {
    // With shared memory, Fast DDS can block every publisher for a third of a second when another
    // program joins the graph (eProsima/Fast-DDS#6535). A command cannot wait that long.
    if std::env::var_os("FASTDDS_BUILTIN_TRANSPORTS").is_none() {
        // SAFETY: this is the first thing that `main` does, so there is no other thread.
        unsafe { std::env::set_var("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4") };
    }
    let result = runtime().and_then(|runtime| {
        let result = runtime.block_on(async { main(Node::new(name)?).await });
        // A blocking task, such as a training run, must not hold up the exit.
        runtime.shutdown_background();
        result
    });
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(error.exit_status())
        }
    }
}

pub(crate) fn runtime() -> Result<tokio::runtime::Runtime> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.worker_threads(2).enable_all().build().map_err(Error::failed)
}

impl Node {
    /// The node of a process of its own, which SIGINT, SIGTERM and SIGHUP end.
    fn new(name: &str) -> Result<Self> {
        let catch = |kind| signal(kind).map_err(Error::failed);
        let mut signals = [
            catch(SignalKind::interrupt())?,
            catch(SignalKind::terminate())?,
            catch(SignalKind::hangup())?,
        ];
        let signal = async move {
            futures::future::select_all(signals.iter_mut().map(|it| Box::pin(it.recv()))).await;
        };
        let context = context()?;
        let topics = r2r::Node::create(context.clone(), name, "")?;
        let hidden = format!("_{}_services", topics.name()?);
        let services = r2r::Node::create(context, &hidden, &topics.namespace()?)?;
        let (name, parameters) = (topics.fully_qualified_name()?, Parameters::of(&topics));
        Self::on([topics, services], name, parameters, signal.boxed())
    }

    /// Reads the system file. The node speaks as `name`, and runs until `signal` is ready.
    pub fn on(
        [topics, services]: [r2r::Node; 2],
        name: String,
        mut parameters: Parameters,
        signal: BoxFuture<'static, ()>,
    ) -> Result<Self> {
        let path = parameters.fixed("system", String::new(), "Path of the system file")?;
        require!(
            !path.is_empty(),
            "no system file: give the parameter `system`, as with `--ros-args -p system:=FILE`"
        );
        let description = "The URDF's text, for a system file that names none";
        let urdf = parameters.fixed("robot_description", String::new(), description)?;
        let description = "Steps a second, in place of the system file's; 0 keeps those";
        let rate = parameters.checked("update_rate", 0.0, description, within(0.0..=1e5))?;
        let urdf = Some(&urdf[..]).filter(|urdf| !urdf.is_empty());
        let system = System::load_hosted(path.as_ref(), urdf, (rate > 0.0).then_some(rate))?;
        system.topics().within(&path)?;
        let use_sim_time = parameters.fixed("use_sim_time", false, "Follow /clock")?;
        let log = logger(name.trim_start_matches('/').replace('/', "."));
        system.warnings().iter().for_each(|warning| log.warn(warning));
        let system = Arc::new(system);
        Ok(Self { topics, services, name, parameters, log, system, path, use_sim_time, signal })
    }

    /// Starts to receive. `received` runs on the receiving thread whenever messages may have
    /// arrived; a stream that it empties never overflows, and its messages wait for no other thread.
    pub fn spin(self, received: impl FnMut() + Send + 'static) -> Result<Running> {
        self.spin_and_look(received, |_| ())
    }

    /// The same. `look` runs now and then on the services' thread, where it may ask about the graph.
    pub fn spin_and_look(
        mut self,
        mut received: impl FnMut() + Send + 'static,
        look: impl FnMut(&r2r::Node) + Send + 'static,
    ) -> Result<Running> {
        for name in self.parameters.given.keys() {
            self.log
                .warn(format!("ignoring the parameter `{name}`, which this node does not have"));
        }
        self.parameters.serve(&mut self.services, &self.name)?;
        let mut running =
            Running { stop: Arc::default(), threads: Vec::new(), signal: self.signal };
        running.spawn("topics", self.topics, move |_| received())?;
        running.spawn("services", self.services, look)?;
        Ok(running)
    }
}

/// r2r panics on ROS arguments that rcl refuses.
fn context() -> Result<r2r::Context> {
    let hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(|_| ()));
    let context = std::panic::catch_unwind(r2r::Context::create);
    std::panic::set_hook(hook);
    let context = context.map_err(|panic| {
        Error::input(panic.downcast_ref().map_or("bad ROS arguments", String::as_str))
    })?;
    Ok(context?)
}

/// A node that is spinning. Dropping it takes the node off the graph.
pub(crate) struct Running {
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<r2r::Node>>,
    signal: BoxFuture<'static, ()>,
}

impl Running {
    /// Waits until the node is told to end, which happens once.
    pub async fn signalled(&mut self) {
        (&mut self.signal).await;
    }

    fn spawn(
        &mut self,
        name: &str,
        mut node: r2r::Node,
        mut received: impl FnMut(&r2r::Node) + Send + 'static,
    ) -> Result<()> {
        let stop = self.stop.clone();
        // rcl's wait fails at once when there is nothing to wait for, and the loop would burn a core.
        let timer = node.create_wall_timer(Duration::from_secs(3600))?;
        let spin = move || {
            let _timer = timer;
            while !stop.load(Ordering::Relaxed) {
                node.spin_once(Duration::from_nanos(LOOK_PERIOD.unsigned_abs()));
                received(&node);
            }
            node
        };
        let thread = std::thread::Builder::new().name(name.into()).spawn(spin);
        self.threads.push(thread.map_err(Error::failed)?);
        Ok(())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        // Both threads end before either node is destroyed: rcl's teardown is not thread-safe.
        let _nodes: Vec<_> = self.threads.drain(..).map(JoinHandle::join).collect();
    }
}

/// The next message of a subscription, if one is waiting.
pub(crate) fn waiting<T>(stream: &mut (impl Stream<Item = T> + Unpin)) -> Option<T> {
    stream.next().now_or_never().flatten()
}

/// A subscription to serialised messages.
pub(crate) type RawStream = futures::stream::BoxStream<'static, Vec<u8>>;

/// Subscribes with best effort, which hears reliable and best-effort publishers alike.
pub(crate) fn listen(node: &mut r2r::Node, topic: &str, type_name: &str) -> Result<RawStream> {
    let qos = r2r::QosProfile::default().best_effort().keep_last(10);
    Ok(node.subscribe_raw(topic, type_name, qos).map_err(refused(topic))?.boxed())
}

/// Publishes reliably, which reaches reliable and best-effort subscribers alike. Only the last
/// `depth` messages are sent again when they are lost.
pub(crate) fn advertise(
    node: &mut r2r::Node,
    topic: &str,
    type_name: &str,
    depth: usize,
) -> Result<r2r::PublisherUntyped> {
    let qos = r2r::QosProfile::default().keep_last(depth);
    node.create_publisher_untyped(topic, type_name, qos).map_err(refused(topic))
}

/// Serves one request at a time.
pub(crate) fn answer<S, F>(
    node: &mut r2r::Node,
    name: &str,
    qos: r2r::QosProfile,
    reply: impl Fn(S::Request) -> F + Send + 'static,
) -> Result<()>
where
    S: r2r::WrappedServiceTypeSupport<Response: Send> + 'static,
    F: Future<Output = S::Response> + Send,
{
    let mut requests = node.create_service::<S>(name, qos)?;
    tokio::spawn(async move {
        while let Some(mut request) = requests.next().await {
            let response = reply(std::mem::take(&mut request.message)).await;
            respond(request, response);
        }
    });
    Ok(())
}

/// Replies in a task of its own, which tells whether the reply got out. One fails until DDS has
/// discovered the caller, and that can take seconds on a bad network or a busy computer.
pub(crate) fn respond<S>(
    request: r2r::ServiceRequest<S>,
    response: S::Response,
) -> tokio::task::JoinHandle<bool>
where
    S: r2r::WrappedServiceTypeSupport<Response: Send> + 'static,
{
    tokio::spawn(async move {
        for _ in 0..50 {
            if tokio::task::block_in_place(|| request.clone().respond(response.clone())).is_ok() {
                return true;
            }
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        false
    })
}

/// A result as the `success` and `message` of a reply. r2r panics on a zero byte there too.
pub(crate) fn verdict(result: Result<String>) -> (bool, String) {
    (result.is_ok(), result.map_or_else(printable, printable))
}

/// Nanoseconds as a message's time.
pub(crate) fn stamp(time: i64) -> r2r::builtin_interfaces::msg::Time {
    r2r::Clock::to_builtin_time(&Duration::from_nanos(time.max(0).unsigned_abs()))
}

pub(crate) fn time_of(stamp: &r2r::builtin_interfaces::msg::Time) -> i64 {
    i64::from(stamp.sec) * 1_000_000_000 + i64::from(stamp.nanosec)
}

/// The usual cause is a character that names may not have.
pub(crate) fn refused(name: &str) -> impl FnOnce(r2r::Error) -> Error {
    move |error| Error::input(format!("ROS refuses the topic `{name}`: {error}"))
}

impl From<r2r::Error> for Error {
    fn from(error: r2r::Error) -> Self {
        Error::failed(format!("ROS: {error}"))
    }
}

fn logger(name: String) -> Log {
    Log::new(move |is_warning, text| match is_warning {
        true => r2r::log_warn!(&name, "{}", printable(text)),
        false => r2r::log_info!(&name, "{}", printable(text)),
    })
}
