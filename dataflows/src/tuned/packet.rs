//! What one site sends another: a flat buffer of words.

use timely::communication::Push;
use timely::container::Accountable;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::channels::{Message, Stamp};

use super::batch::Batch;
use super::time::Span;
use crate::plan::{Id, Role};
use crate::values::Word;

const ROLES: [Role; 4] = [Role::Fact, Role::Member, Role::Key, Role::Dominated];

/// Where derivations go, and the rule that made them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Address {
    pub store: Id,
    pub role: Role,
    pub rule: Id,
}

/// A message between sites: a header, followed by sections that each hold an address and a batch.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Packet {
    /// The worker that the packet is for. Only the sender needs this.
    pub to: usize,
    pub words: Vec<Word>,
}

#[derive(Clone, Copy, Default)]
pub struct Header {
    pub from: usize,
    /// How many words of the receiver's packets the sender has taken in since its last receipt.
    pub receipt: usize,
    /// Whether the sender has given up the epoch.
    pub stops: bool,
}

const HEADER: usize = 3;

impl Packet {
    pub fn add(&mut self, Address { store, role, rule }: Address, batch: &Batch) {
        self.words.resize(self.words.len().max(HEADER), 0);
        let sizes = [batch.width, batch.len, batch.spans.len(), batch.weights.len()].map(|size| size as Word);
        self.words.extend([store, role as Word, rule, batch.span.was, batch.span.now].into_iter().chain(sizes));
        self.words.extend_from_slice(&batch.words[..batch.len * batch.width]);
        self.words.extend(batch.spans.iter().flat_map(|span| [span.was, span.now]));
        self.words.extend_from_slice(&batch.weights);
    }

    /// The number of words in the packet's sections, without the header.
    pub fn load(&self) -> usize {
        self.words.len().saturating_sub(HEADER)
    }

    pub fn seal(&mut self, header: Header) {
        self.words.resize(self.words.len().max(HEADER), 0);
        self.words[..HEADER].copy_from_slice(&[header.from as Word, header.receipt as Word, header.stops.into()]);
    }

    pub fn header(&self) -> Header {
        Header { from: self.words[0] as usize, receipt: self.words[1] as usize, stops: self.words[2] != 0 }
    }

    pub fn for_each_section(&self, mut visit: impl FnMut(Address, &Batch)) {
        let (mut rest, mut batch) = (&self.words[HEADER..], Batch::default());
        while let Some((&[store, role, rule, was, now, width, len, spans, weights], after)) = rest.split_first_chunk() {
            let (words, after) = after.split_at(width as usize * len as usize);
            let (spans, after) = after.split_at(2 * spans as usize);
            let (weights, after) = after.split_at(weights as usize);
            batch.reset(width as usize, Span { was, now });
            batch.resize(len as usize).copy_from_slice(words);
            batch.spans.extend(spans.as_chunks().0.iter().map(|&[was, now]| Span { was, now }));
            batch.weights.extend_from_slice(weights);
            visit(Address { store, role: ROLES[role as usize], rule }, &batch);
            rest = after;
        }
    }
}

impl Accountable for Packet {
    fn record_count(&self) -> i64 {
        i64::from(!self.words.is_empty())
    }
}

/// Hands a whole packet to the worker it names.
pub struct Direct;

pub fn direct() -> DistributorPact<impl FnOnce(usize) -> Direct> {
    DistributorPact(|_| Direct)
}

impl Distributor<Packet> for Direct {
    fn partition<T: Clone, P: Push<Message<T, Packet>>>(&mut self, packet: &mut Packet, at: &Stamp<T>, to: &mut [P]) {
        let pusher = &mut to[packet.to];
        Message::push_at(packet, at.clone(), pusher);
    }

    fn flush<T: Clone, P: Push<Message<T, Packet>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}
