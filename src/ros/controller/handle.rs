//! The stepper as the rest of the node sees it.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use super::stepper::{Order, Orders};
use crate::control::PreparedModel;
use crate::error::{Error, Result};
use crate::supervisor::Engine;

/// Gives orders to the stepper, which takes them between two steps.
#[derive(Clone)]
pub(super) struct Handle {
    queues: Arc<Mutex<Orders>>,
    wake: Arc<dyn Fn() + Send + Sync>,
}

impl Engine for Handle {
    /// This blocks, and frees the model before.
    fn swap(&mut self, model: Option<PreparedModel>) -> Result<()> {
        self.exchange(Order::Swap(model)).map(drop)
    }
}

impl Handle {
    pub fn new(queues: Orders, wake: impl Fn() + Send + Sync + 'static) -> Self {
        Self { queues: Arc::new(Mutex::new(queues)), wake: Arc::new(wake) }
    }

    /// Has the stepper look at its queues, although no step is due.
    pub fn wake(&self) {
        (self.wake)();
    }

    /// Returns the order once it has been obeyed. Dropping the future does not withdraw it.
    pub async fn order(&self, order: Order) -> Result<Order> {
        let handle = self.clone();
        let exchange = tokio::task::spawn_blocking(move || handle.exchange(order));
        exchange.await.map_err(stopping)?
    }

    fn exchange(&self, order: Order) -> Result<Order> {
        let (orders, replies) = &mut *self.queues.lock().unwrap_or_else(PoisonError::into_inner);
        orders.push(order).map_err(stopping)?;
        // Polling spares the control thread from waking anyone.
        while replies.is_empty() && !replies.is_abandoned() {
            self.wake();
            std::thread::sleep(Duration::from_micros(200));
        }
        replies.pop().map_err(stopping)
    }
}

fn stopping<E>(_: E) -> Error {
    Error::failed("the controller is stopping")
}
