//! A node in the manager's process, whose signals, environment, panic hook and log it leaves alone.

use std::ffi::c_void;

use futures::future::BoxFuture;
use r2r::ParameterValue;

use crate::error::{Result, require};
use crate::ros::node::Node;
use crate::ros::parameters::Parameters;

/// What the manager and rclcpp read among a controller's parameters, up to the first dot.
const MANAGERS: [&str; 9] = [
    "async_parameters",
    "fallback_controllers",
    "is_async",
    "node_options_args",
    "params_file",
    "qos_overrides",
    "start_type_description_service",
    "thread_priority",
    "type",
];

unsafe extern "C" {
    fn rcutils_logging_get_output_handler() -> *const c_void;
    fn rcutils_logging_set_output_handler(handler: *const c_void);
}

/// The manager has made the node `name`, so ours are both hidden. Under any name but `controller`, that
/// name is their namespace, which keeps two controllers apart.
pub(super) fn node(
    name: String,
    parameters: Vec<(String, ParameterValue)>,
    signal: BoxFuture<'static, ()>,
) -> Result<Node> {
    let namespace = match name.strip_suffix("/controller") {
        Some("") => "/",
        parent => parent.unwrap_or(&name),
    };
    let context = context()?;
    let topics = r2r::Node::create(context.clone(), "_controller_topics", namespace)?;
    let services = r2r::Node::create(context, "_controller_services", namespace)?;
    let found = topics.namespace()?;
    require!(
        found == namespace,
        "the manager's `__ns` puts all its nodes in {found}, so name this one `controller`"
    );
    let is_ours = |name: &str| !MANAGERS.contains(&name.split('.').next().unwrap_or(name));
    let parameters = Parameters::new(parameters.into_iter().filter(|(name, _)| is_ours(name)));
    Node::on([topics, services], name, parameters, signal)
}

/// r2r installs rcl's log handler over rclcpp's, which has the lock that the manager's threads need.
fn context() -> Result<r2r::Context> {
    // SAFETY: this reads a pointer to a function.
    let handler = unsafe { rcutils_logging_get_output_handler() };
    let context = r2r::Context::create();
    if !handler.is_null() {
        // SAFETY: it is the handler that was there.
        unsafe { rcutils_logging_set_output_handler(handler) };
    }
    Ok(context?)
}
