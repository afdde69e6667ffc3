//! Rows on their way between workers: one flat buffer of words, in sections that each say where they go.

use timely::communication::Push;
use timely::container::Accountable;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::channels::{Message, Stamp};

use crate::plan::{Id, Maker, Store};
use crate::shard::Dealer;
use crate::values::{Rows, Word};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Address {
    Derivations(Id, Maker),
    BaseFacts { store: Id, insert: bool },
    Index(Id),
    Members(Id),
    Keys(Id),
    Side(Id, usize),
}

impl Address {
    fn encode(self) -> [Word; 3] {
        match self {
            Address::Derivations(store, Maker::Route(id)) => [0, store, id],
            Address::Derivations(store, Maker::Step(id)) => [1, store, id],
            Address::Derivations(store, Maker::Group(id)) => [2, store, id],
            Address::BaseFacts { store, insert } => [3, store, insert.into()],
            Address::Index(index) => [4, index, 0],
            Address::Members(group) => [5, group, 0],
            Address::Keys(group) => [6, group, 0],
            Address::Derivations(store, Maker::Triangle(id)) => [7, store, id],
            Address::Side(triangle, side) => [8, triangle, side as Word],
        }
    }

    fn decode([kind, id, extra]: [Word; 3]) -> Address {
        match kind {
            0 => Address::Derivations(id, Maker::Route(extra)),
            1 => Address::Derivations(id, Maker::Step(extra)),
            2 => Address::Derivations(id, Maker::Group(extra)),
            3 => Address::BaseFacts { store: id, insert: extra != 0 },
            4 => Address::Index(id),
            5 => Address::Members(id),
            6 => Address::Keys(id),
            7 => Address::Derivations(id, Maker::Triangle(extra)),
            8 => Address::Side(id, extra as usize),
            _ => panic!("a damaged packet"),
        }
    }
}

/// A section is an address of three words, the number of its rows and of their words, and those words.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Packet {
    /// The worker it is for. Only the sender needs it.
    pub to: usize,
    pub words: Vec<Word>,
}

impl Packet {
    /// Splits an edit of base facts among `peers` workers.
    pub fn of_base_facts((store, record): (Id, Store), insert: bool, rows: &Rows, peers: usize) -> Vec<Packet> {
        const ROWS: usize = 16 << 10;
        let (mut packets, mut dealer) = (Vec::new(), Dealer::new(peers));
        for start in (0..rows.len).step_by(ROWS) {
            let some = (&rows.words[start * rows.width..], ROWS.min(rows.len - start), rows.width);
            for (to, words, len) in dealer.deal(some, record.owning_columns()) {
                let mut packet = Packet { to, words: Vec::new() };
                packet.add(Address::BaseFacts { store, insert }, words, len);
                packets.push(packet);
            }
        }
        packets
    }

    pub fn add(&mut self, address: Address, words: &[Word], len: usize) {
        self.words.extend(address.encode());
        self.words.extend([len as Word, words.len() as Word]);
        self.words.extend_from_slice(words);
    }

    /// Each section's address, words and number of rows.
    pub fn sections(&self) -> impl Iterator<Item = (Address, &[Word], usize)> {
        let mut rest = &self.words[..];
        std::iter::from_fn(move || {
            let (&[kind, id, extra, len, words], after) = rest.split_first_chunk()?;
            let (words, after) = after.split_at(words as usize);
            rest = after;
            Some((Address::decode([kind, id, extra]), words, len as usize))
        })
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
