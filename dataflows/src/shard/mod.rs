//! One worker's share of the interpreter: its stores, indexes and groups, and the whole plan.
//!
//! A shard knows nothing of timely. The operator tells it when a moment is final, and carries its packets.

mod band;
mod deal;
mod edit;
mod formula;
mod group;
mod history;
mod index;
mod join;
mod pages;
mod route;
mod shared;
mod sink;
mod slab;
mod step;
mod store;
mod table;
mod target;
mod triangle;

use std::sync::Arc;

pub use deal::Dealer;
pub use edit::Start;
use route::Router;
pub use shared::Shared;
use sink::{CHUNK, Sink, Task};
use slab::Slab;
use store::Events;
use target::Targets;

use crate::packet::{Address, Packet};
use crate::plan::{Id, Route};
use crate::report::Report;
use crate::time::Moment;

/// The channel to and from the other workers.
pub trait Post {
    fn send(&mut self, packet: Packet);
    fn receive(&mut self) -> Option<Packet>;

    /// Whether [`Post::receive`] can give anything at this point of the epoch.
    fn can_receive(&self) -> bool {
        true
    }
}

pub struct Shard {
    /// For each store, its net routes and its timed ones.
    routers: Slab<[Router; 2]>,
    targets: Targets,
    routes: Slab<Route>,
    events: Events,
    edits: edit::Log,
    /// The announcement whose facts are already in order.
    clustered: Option<(Moment, Id)>,
}

impl Shard {
    pub fn new(shared: Arc<Shared>, me: usize, peers: usize) -> Shard {
        let sink = Sink::new(shared, me, peers);
        Shard {
            routers: Slab::default(),
            targets: Targets::new(sink),
            routes: Slab::default(),
            events: Events::default(),
            edits: edit::Log::default(),
            clustered: None,
        }
    }

    /// All packets in flight at any one time are of one moment, as [`Shard::next_moment`] counts them.
    pub fn accept(&mut self, packet: Packet, now: Moment) {
        self.targets.sink.now = now;
        self.targets.sink.accept(packet);
    }

    /// Works on one packet that was accepted earlier. Returns false if there is none.
    pub fn work_on_inbox(&mut self, post: &mut dyn Post) -> bool {
        let Some(packet) = self.targets.sink.inbox.pop_front() else { return false };
        for (address, words, len) in packet.sections() {
            let Targets { joins, groups, triangles, sink, .. } = &mut self.targets;
            match address {
                Address::Derivations(..) => {}
                Address::BaseFacts { .. } => unreachable!("base facts come with the start of an epoch"),
                Address::Index(index) => joins.arrive(index, words, len, sink, post),
                Address::Side(triangle, side) => triangles[triangle].arrive(side, words, len, sink, post),
                Address::Members(group) => groups[group].arrive(words, len, true, sink),
                Address::Keys(group) => groups[group].arrive(words, len, false, sink),
            }
        }
        true
    }

    /// The moment that must be final before the next work: its own, or for a local recursion the start of its stratum.
    pub fn next_moment(&mut self) -> Option<Moment> {
        let sink = &mut self.targets.sink;
        if sink.is_stopped() {
            sink.agenda.clear();
        }
        sink.agenda.first_key_value().map(|(&(moment, task), _)| match task {
            Task::Announce(store) | Task::Bury(store) if sink.stores[store].is_local => Moment { round: 0, ..moment },
            _ => moment,
        })
    }

    /// Does a bounded part of the work of [`Shard::next_moment`], which must be final.
    pub fn work_on_agenda(&mut self, post: &mut dyn Post) {
        let Targets { joins, groups, sink, .. } = &mut self.targets;
        let Some(((now, task), mut positions)) = sink.agenda.pop_first() else { return };
        sink.now = now;
        match task {
            Task::Release(index) => joins.release(index, sink, post),
            Task::Aggregate(group) => groups[group].settle(sink, post),
            Task::Announce(store) if u64::from(now.round) > sink.shared.last_round() => {
                let why = format!("it still derives new facts after {} rounds", sink.shared.last_round());
                sink.stop(sink.stores[store].last_maker, why);
            }
            Task::Announce(store) => {
                if self.clustered.replace((now, store)) != Some((now, store)) {
                    sink.stores[store].cluster(&mut positions);
                    // Chunks are taken from the end.
                    positions.reverse();
                }
                let rest = positions.len().saturating_sub(CHUNK);
                positions[rest..].reverse();
                self.announce(store, Some(&positions[rest..]), post);
                if rest > 0 {
                    positions.truncate(rest);
                    self.targets.sink.agenda.insert((now, task), positions);
                }
            }
            Task::Bury(store) => self.announce(store, None, post),
        }
    }

    /// Routes the changes of some woken facts, or else of some lost ones.
    fn announce(&mut self, id: Id, woken: Option<&[u32]>, post: &mut dyn Post) {
        let (sink, events, [net, timed]) = (&mut self.targets.sink, &mut self.events, &mut self.routers[id]);
        let (store, now) = (&mut sink.stores[id], sink.now);
        for rows in [&mut events.net, &mut events.timed] {
            rows.clear();
            rows.width = store.record.arity + usize::from(sink.live);
        }
        events.wants_timed = !timed.is_empty();
        let before = store.present;
        match woken {
            Some(positions) => store.announce(now.round, positions, events, &mut sink.woken),
            None => store.bury(CHUNK, &mut events.net),
        }
        sink.report.stored += store.present as i64 - before as i64;
        if store.has_losses() {
            let moment = if store.has_history() { Moment::end_of(now.stratum) } else { now };
            sink.schedule(moment, Task::Bury(id));
        }
        sink.schedule_woken(id);
        let timed_events = if sink.live { &events.timed } else { &events.net };
        for (router, events) in [(timed, timed_events), (net, &events.net)] {
            router.dispatch(events, |route, facts| self.targets.follow(route, &self.routes[route], facts, post));
        }
    }

    /// Sends what is still in the outbox.
    pub fn flush(&mut self, post: &mut dyn Post) {
        self.targets.sink.flush(post);
    }

    pub fn take_report(&mut self) -> Report {
        std::mem::take(&mut self.targets.sink.report)
    }
}
