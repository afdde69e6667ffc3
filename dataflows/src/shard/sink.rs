//! Where derivations end: in this worker's stores, or in packets for the others.
//!
//! All that one record derives reaches a store in the order it was made, so a retraction never overtakes its derivation.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use super::deal::Dealer;
use super::formula::{Machine, read};
use super::slab::Slab;
use super::store::Store;
use super::{Post, Shared};
use crate::packet::{Address, Packet};
use crate::plan::{Formula, Id, Maker};
use crate::report::Report;
use crate::time::{Moment, tag};
use crate::values::{Fault, Rows, Word};

/// The rows that are worked on, or sent, together.
pub const CHUNK: usize = 2048;
/// A packet leaves when it has this many words.
const FULL_PACKET: usize = 16 << 10;

/// So many words on their way to one worker make the others wait for it, for at most so long after each chunk.
const LONG_BACKLOG: u64 = 256 << 10;
const LONGEST_WAIT: Duration = Duration::from_micros(50);

/// Work that waits for its moment to be final. Those of one moment run in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Task {
    Release(Id),
    Aggregate(Id),
    Announce(Id),
    Bury(Id),
}

pub struct Sink {
    pub shared: Arc<Shared>,
    pub me: usize,
    pub peers: usize,
    pub live: bool,
    pub now: Moment,
    pub stores: Slab<Store>,
    /// Each task with the facts that it concerns.
    pub agenda: BTreeMap<(Moment, Task), Vec<u32>>,
    pub report: Report,
    /// Packets whose derivations are counted, and whose other sections wait.
    pub inbox: VecDeque<Packet>,
    pub derivations: FxHashMap<Maker, u64>,
    /// Facts to put on the agenda, with their rounds.
    pub woken: Vec<(u32, u32)>,
    outbox: Vec<Packet>,
    dealers: Vec<Dealer>,
}

impl Sink {
    pub fn new(shared: Arc<Shared>, me: usize, peers: usize) -> Sink {
        Sink {
            live: shared.live,
            shared,
            me,
            peers,
            now: Moment::default(),
            stores: Slab::default(),
            agenda: BTreeMap::new(),
            report: Report::default(),
            inbox: VecDeque::new(),
            derivations: FxHashMap::default(),
            woken: Vec::new(),
            outbox: (0..peers).map(|to| Packet { to, words: Vec::new() }).collect(),
            dealers: Vec::new(),
        }
    }

    #[inline]
    pub fn is_stopped(&self) -> bool {
        self.shared.stopped.load(Relaxed)
    }

    /// Ends the epoch on all workers of this process, and blames `maker`.
    pub fn stop(&mut self, maker: Option<Maker>, why: String) {
        if !self.shared.stopped.swap(true, Relaxed) {
            self.report.runaway = Some((maker, why));
        }
    }

    pub fn fault(&mut self, maker: Maker, fault: Fault, retracted: bool) {
        match fault {
            Fault::Undefined(_) if retracted => {}
            Fault::Undefined(reason) => self.report.note_undefined(maker, reason),
            Fault::Limit(why) => self.stop(Some(maker), why),
        }
    }

    /// Appends to `out` what `formula` makes of the machine's registers, and calls `full` whenever a chunk is ready.
    #[inline]
    pub fn evaluate(
        &mut self,
        (formula, maker): (&Formula, Maker),
        machine: &mut Machine,
        tag: Word,
        out: &mut Rows,
        full: &mut impl FnMut(&mut Sink, &mut Rows),
    ) {
        machine.run(formula, &mut |result| {
            match result {
                Ok(registers) => {
                    out.words.extend(formula.output.iter().map(|&operand| read(operand, registers)));
                    out.words.extend(self.live.then_some(tag));
                    out.len += 1;
                }
                Err(fault) => self.fault(maker, fault, tag::is_retracted(tag)),
            }
            if out.len >= CHUNK || self.shared.has_made_too_many_values() {
                self.check_budget(maker, 0);
                full(self, out);
            }
            !self.is_stopped()
        });
    }

    /// Takes derivations to the workers that own their facts.
    pub fn derive(&mut self, store: Id, maker: Maker, words: &[Word], len: usize, post: &mut dyn Post) {
        if len == 0 {
            return;
        }
        *self.derivations.entry(maker).or_default() += len as u64;
        let record = self.stores[store].record;
        let by = record.owning_columns();
        let stride = record.arity + usize::from(self.live);
        self.exchange(Address::Derivations(store, maker), (words, len, stride), by, post, |sink, words, len, _| {
            sink.count(store, maker, words, len);
        });
    }

    /// Sends rows to their owners by the columns in `by`, and passes this worker's own to `local`.
    pub fn exchange(
        &mut self,
        address: Address,
        (words, len, stride): (&[Word], usize, usize),
        by: std::ops::Range<usize>,
        post: &mut dyn Post,
        local: impl FnOnce(&mut Sink, &[Word], usize, &mut dyn Post),
    ) {
        if self.peers == 1 {
            return local(self, words, len, post);
        }
        // Working on one's own rows may deal others in turn.
        let mut dealer = self.dealers.pop().unwrap_or_else(|| Dealer::new(self.peers));
        let (parts, me) = (dealer.deal((words, len, stride), by), self.me);
        parts
            .clone()
            .filter(|part| part.0 != me)
            .for_each(|(peer, words, len)| self.send(peer, address, words, len, post));
        if let Some((_, words, len)) = { parts }.find(|part| part.0 == me) {
            local(self, words, len, post);
        }
        self.dealers.push(dealer);
        self.keep_pace(post);
    }

    /// Counts what has arrived, and lets a worker that is far behind catch up, so that a long join does not fill the
    /// channels. The wait is bounded, so it cannot deadlock whatever that worker is doing.
    fn keep_pace(&mut self, post: &mut dyn Post) {
        let mut waiting_since = None;
        while post.can_receive() {
            while let Some(packet) = post.receive() {
                self.accept(packet);
            }
            let is_behind = self.shared.backlogs.iter().any(|backlog| backlog.0.load(Relaxed) > LONG_BACKLOG);
            if !is_behind || waiting_since.get_or_insert_with(Instant::now).elapsed() > LONGEST_WAIT {
                return;
            }
            std::hint::spin_loop();
        }
    }

    pub fn send_to_others(&mut self, address: Address, rows: &Rows, post: &mut dyn Post) {
        for peer in (1..self.peers).map(|ahead| (self.me + ahead) % self.peers).collect::<Vec<_>>() {
            self.send(peer, address, &rows.words, rows.len, post);
        }
    }

    fn send(&mut self, peer: usize, address: Address, words: &[Word], len: usize, post: &mut dyn Post) {
        if self.is_stopped() {
            return;
        }
        let packet = &mut self.outbox[peer];
        packet.add(address, words, len);
        if packet.words.len() >= FULL_PACKET {
            let next = Packet { to: peer, words: Vec::with_capacity(FULL_PACKET + 2 * words.len()) };
            post.send(self.shared.note_sent(std::mem::replace(packet, next)));
        }
    }

    pub fn flush(&mut self, post: &mut dyn Post) {
        for packet in self.outbox.iter_mut().filter(|packet| !packet.words.is_empty()) {
            post.send(self.shared.note_sent(Packet { to: packet.to, words: std::mem::take(&mut packet.words) }));
        }
    }

    pub fn accept(&mut self, packet: Packet) {
        self.shared.note_received(self.me, &packet);
        let mut has_more = false;
        for (address, words, len) in packet.sections() {
            match address {
                Address::Derivations(store, maker) => self.count(store, maker, words, len),
                _ => has_more = true,
            }
        }
        if has_more {
            self.inbox.push_back(packet);
        }
    }

    /// Counts derivations of facts that this worker owns.
    pub fn count(&mut self, id: Id, maker: Maker, words: &[Word], len: usize) {
        if self.is_stopped() {
            return;
        }
        let store = &mut self.stores[id];
        let before = store.rows();
        let next_round = if store.stratum == self.now.stratum { self.now.round + 1 } else { 0 };
        store.derive(words, len, next_round, &mut self.woken);
        store.last_maker = Some(maker);
        let added = store.rows() - before;
        self.schedule_woken(id);
        if added > 0 {
            self.check_budget(maker, added.into());
        }
    }

    pub fn check_budget(&mut self, maker: Maker, added: u64) {
        if let Err(why) = self.shared.spend(added) {
            self.stop(Some(maker), why);
        }
    }

    pub fn schedule_woken(&mut self, store: Id) {
        let stratum = self.stores[store].stratum;
        if !self.woken.is_sorted_by_key(|&(round, _)| round) {
            self.woken.sort_by_key(|&(round, _)| round);
        }
        for run in self.woken.chunk_by(|a, b| a.0 == b.0) {
            let positions =
                self.agenda.entry((Moment { stratum, round: run[0].0 }, Task::Announce(store))).or_default();
            positions.extend(run.iter().map(|&(_, position)| position));
        }
        self.woken.clear();
    }

    pub fn schedule(&mut self, moment: Moment, task: Task) {
        self.agenda.entry((moment, task)).or_default();
    }
}
