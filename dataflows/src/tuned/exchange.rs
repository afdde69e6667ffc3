//! Takes derivations to the sites that own their facts, and bounds how many are on their way.
//!
//! A site gives a receipt for each packet once it has counted the packet's rows. While too many words lack a receipt,
//! the sender's joins pause. A paused site still takes in what others send, so no two sites wait for each other.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

use super::batch::Batch;
use super::packet::{Address, Header, Packet};
use crate::plan::Split;
use crate::values::Word;

/// The sites that hold a fact.
pub fn owners(split: Split, fact: &[Word], sites: usize) -> Range<usize> {
    let columns = match split {
        Split::AllColumns => fact,
        Split::Column(column) => &fact[column..=column],
        Split::First => return 0..1,
        Split::Everywhere => return 0..sites,
    };
    // This hash must be independent of the tables' own hash, or each site would use only part of its tables' slots.
    let mix = |sum: u64, &word: &Word| (sum.rotate_left(29) ^ u64::from(word)).wrapping_mul(0xd6e8_feb8_6659_fd93);
    let owner = (((columns.iter().fold(0, mix) >> 32) * sites as u64) >> 32) as usize;
    owner..owner + 1
}

pub struct Exchange {
    pub me: usize,
    pub sites: usize,
    most_in_flight: usize,
    /// For each site, the packet that is being filled for it, and the number of words for which it is owed a receipt.
    outbox: Mutex<Vec<(Packet, usize)>>,
    /// How many words wait in the outbox.
    unsent: AtomicUsize,
    /// How many words have been packed, whether or not they were sent, and have no receipt yet.
    without_receipt: AtomicUsize,
}

impl Exchange {
    pub fn new(me: usize, sites: usize, most_in_flight: usize) -> Exchange {
        let (unsent, without_receipt) = Default::default();
        Exchange {
            me,
            sites,
            most_in_flight,
            outbox: Mutex::new(vec![Default::default(); sites]),
            unsent,
            without_receipt,
        }
    }

    /// Whether joins must pause, so that packets can leave or receipts arrive.
    #[inline]
    pub fn is_congested(&self) -> bool {
        self.unsent.load(Relaxed) > self.most_in_flight / 8 || self.without_receipt.load(Relaxed) > self.most_in_flight
    }

    /// Passes the rows that this site owns to `take`, and adds the other rows to the packets for their sites.
    pub fn deal(&self, address: Address, split: Split, batch: &Batch, take: impl FnOnce(&Batch)) {
        if self.sites == 1 {
            return take(batch);
        }
        let (mut rows, mut part) = (vec![Vec::new(); self.sites], Batch::default());
        for at in 0..batch.len {
            rows[owners(split, batch.row(at), self.sites)].iter_mut().for_each(|rows| rows.push(at as u32));
        }
        for (site, rows) in rows.iter().enumerate().filter(|(site, rows)| *site != self.me && !rows.is_empty()) {
            part.select(batch, rows);
            let packet = &mut self.outbox.lock()[site].0;
            let before = packet.load();
            packet.add(address, &part);
            self.unsent.fetch_add(packet.load() - before, Relaxed);
            self.without_receipt.fetch_add(packet.load() - before, Relaxed);
        }
        if rows[self.me].len() == batch.len {
            take(batch);
        } else if !rows[self.me].is_empty() {
            part.select(batch, &rows[self.me]);
            take(&part);
        }
    }

    /// Notes that the rows of `packet` have been counted, so that its sender is owed a receipt. Also takes in the
    /// receipt that the packet carries.
    pub fn note_taken(&self, packet: &Packet) {
        let header = packet.header();
        self.without_receipt.fetch_sub(header.receipt, Relaxed);
        self.outbox.lock()[header.from].1 += packet.load();
    }

    /// Gives `send` each packet that is due, with the number of its site. With `stops`, every other site gets a packet
    /// that says that this site has given up the epoch.
    pub fn flush(&self, stops: bool, mut send: impl FnMut(usize, Packet)) {
        for (site, (packet, receipt)) in self.outbox.lock().iter_mut().enumerate() {
            if site != self.me && (packet.load() > 0 || *receipt > 0 || stops) {
                self.unsent.fetch_sub(packet.load(), Relaxed);
                packet.seal(Header { from: self.me, receipt: std::mem::take(receipt), stops });
                send(site, std::mem::take(packet));
            }
        }
    }
}
