//! Waits for the batches of `--updates`. A process of a cluster must not simply block on its input, or it would not
//! notice that it has lost a peer.

use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::thread;
use std::time::Duration;

use tidelog::{Batch, Error, Updates};

use crate::console::{Failure, STACK};

const TICK: Duration = Duration::from_millis(500);

/// Yields each batch, and `None` whenever a `TICK` has passed without one.
pub type Arrivals = Box<dyn Iterator<Item = Option<Result<Batch, Error>>>>;

/// Opens the stream of updates. With `has_peers`, a separate thread reads it. Otherwise the calling thread does, and
/// the iterator never yields a `None` item.
pub fn arrivals(
    open: impl FnOnce() -> Result<Updates<'static>, Error> + Send + 'static,
    has_peers: bool,
) -> Result<Arrivals, Failure> {
    if !has_peers {
        return Ok(Box::new(open()?.map(Some)));
    }
    let (sender, receiver) = sync_channel(0);
    let read = move || match open() {
        Ok(mut updates) => _ = updates.try_for_each(|batch| sender.send(batch).ok()),
        Err(error) => _ = sender.send(Err(error)),
    };
    thread::Builder::new().stack_size(STACK).spawn(read).map_err(|error| Failure::io("start a thread", &error))?;
    Ok(Box::new(std::iter::from_fn(move || match receiver.recv_timeout(TICK) {
        Err(RecvTimeoutError::Disconnected) => None,
        arrived => Some(arrived.ok()),
    })))
}
