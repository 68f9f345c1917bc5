//! The baseline of `node_jitter.py`: an r2r node that does nothing but publish at 1 kHz.

use std::time::Duration;

use futures::FutureExt;
use r2r::std_msgs::msg::Float64MultiArray;

fn main() -> r2r::Result<()> {
    let mut node = r2r::Node::create(r2r::Context::create()?, "bare_timer", "")?;
    let publisher = node.create_publisher("bare", r2r::QosProfile::default().keep_last(1))?;
    let mut timer = node.create_wall_timer(Duration::from_millis(1))?;
    let message = Float64MultiArray { data: vec![0.0], ..Default::default() };
    loop {
        node.spin_once(Duration::from_millis(100));
        if timer.tick().now_or_never().is_some() {
            publisher.publish(&message)?;
        }
    }
}
