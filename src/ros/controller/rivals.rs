//! Finds the other publishers on the command topic.

use std::time::{Duration, Instant};

use tokio::sync::watch;

use crate::error::Result;
use crate::ros::node::advertise;

const PERIOD: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(super) struct Rivals {
    /// In full, after any remapping.
    topic: String,
    /// This node's full name.
    own: String,
    looked: Option<Instant>,
}

impl Rivals {
    /// Advertises the command topic. r2r does not say what a name is remapped to, so that is found
    /// as the topic on which this node has gained a publisher.
    pub fn advertise(
        node: &mut r2r::Node,
        name: &str,
        type_name: &str,
    ) -> Result<(r2r::PublisherUntyped, Self)> {
        let own = node.fully_qualified_name()?;
        let count = |node: &r2r::Node, topic: &str| {
            publishers(node, topic).iter().filter(|name| **name == own).count()
        };
        let topics = |node: &r2r::Node| node.get_topic_names_and_types().unwrap_or_default();
        let before: std::collections::HashMap<_, _> =
            topics(node).into_keys().map(|topic| (topic.clone(), count(node, &topic))).collect();
        // An old command is worse than none, so only the last is ever sent again.
        let publisher = advertise(node, name, type_name, 1)?;
        let plain = match name.starts_with('/') {
            true => name.to_owned(),
            false => full_name(&node.namespace()?, name),
        };
        let gained = topics(node).into_iter().filter(|(topic, types)| {
            types.iter().any(|kind| kind == type_name)
                && count(node, topic) > before.get(topic).copied().unwrap_or(0)
        });
        let topic = gained.map(|(topic, _)| topic).max_by_key(|topic| *topic == plain);
        let topic = topic.unwrap_or(plain);
        Ok((publisher, Self { topic, own, looked: None }))
    }

    /// Asks the graph, once a second. That takes a lock of the middleware's.
    pub fn look(&mut self, node: &r2r::Node, warning: &watch::Sender<Option<String>>) {
        if self.looked.is_some_and(|at| at.elapsed() < PERIOD) {
            return;
        }
        self.looked = Some(Instant::now());
        let mut others = publishers(node, &self.topic);
        if let Some(own) = others.iter().position(|name| *name == self.own) {
            others.remove(own);
        }
        others.sort();
        let words = format!("another publisher is on {}: {}", self.topic, others.join(", "));
        warning.send_replace((!others.is_empty()).then_some(words));
    }
}

/// The node of each.
fn publishers(node: &r2r::Node, topic: &str) -> Vec<String> {
    let found = node.get_publishers_info_by_topic(topic, false).unwrap_or_default();
    found.iter().map(|info| full_name(&info.node_namespace, &info.node_name)).collect()
}

fn full_name(namespace: &str, name: &str) -> String {
    format!("{}/{name}", namespace.trim_end_matches('/'))
}
