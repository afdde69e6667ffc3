//! The bytes of a table's values, end to end, and the position of each.
//!
//! A value is written once, before its address is published, and neither changes nor moves until the arena is dropped.
//! That is why reading takes no lock, and can lend text for as long as the arena is borrowed.

use std::alloc::Layout;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use bumpalo::Bump;
use parking_lot::{Mutex, MutexGuard};

use super::Item;
use super::chunked::ChunkedArray;
use super::memory::{prefer_huge_pages, prefetch};
use crate::values::value::{Class, canonical};
use crate::values::word;

/// A value in the form in which it is stored, hashed and compared.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Flat<'a> {
    /// The value's [`Class`], or for a branch the word of its name, which is greater than any class.
    tag: u32,
    /// The contents, which are UTF-8 if the class is that of a symbol or RDF term.
    bytes: &'a [u8],
}

const NUMBER: u32 = Class::Number as u32;
const UNSIGNED: u32 = Class::Unsigned as u32;
const FLOAT: u32 = Class::Float as u32;
const SYMBOL: u32 = Class::Symbol as u32;
const RDF: u32 = Class::Rdf as u32;
const NIL: u32 = Class::Nil as u32;
const RECORD: u32 = Class::Record as u32;

impl<'a> Flat<'a> {
    pub const NIL: Flat<'a> = Flat { tag: NIL, bytes: &[] };

    /// The flat form of `item`. The bytes of a number are written to `room`, and borrowed from there.
    #[inline(always)]
    pub fn of(item: Item<'a>, room: &'a mut [u8; 8]) -> Flat<'a> {
        let number = |bits: u64, room: &'a mut [u8; 8]| {
            *room = bits.to_ne_bytes();
            &room[..]
        };
        let (tag, bytes) = match item {
            Item::Number(signed) => (NUMBER, number(signed as u64, room)),
            Item::Unsigned(unsigned) => (UNSIGNED, number(unsigned, room)),
            Item::Float(float) => (FLOAT, number(canonical(float).to_bits(), room)),
            Item::Symbol(text) => (SYMBOL, text.as_bytes()),
            Item::Rdf(text) => (RDF, text.as_bytes()),
            Item::Nil => (NIL, &[][..]),
            Item::Record(fields) => (RECORD, bytemuck::cast_slice(fields)),
            Item::Branch(name, fields) => {
                assert!(word::to_position(name).is_some(), "the name of a branch is a symbol");
                (name, bytemuck::cast_slice(fields))
            }
        };
        Flat { tag, bytes }
    }

    #[inline]
    pub fn item(self) -> Item<'a> {
        let bits = || u64::from_ne_bytes(self.bytes.try_into().expect("a number has eight bytes"));
        // SAFETY: it is called only for the two tags that `Flat::of` gives to the bytes of a `str`, and to nothing else.
        let text = || unsafe { str::from_utf8_unchecked(self.bytes) };
        match self.tag {
            NUMBER => Item::Number(bits() as i64),
            UNSIGNED => Item::Unsigned(bits()),
            FLOAT => Item::Float(f64::from_bits(bits())),
            SYMBOL => Item::Symbol(text()),
            RDF => Item::Rdf(text()),
            NIL => Item::Nil,
            RECORD => Item::Record(bytemuck::cast_slice(self.bytes)),
            name => Item::Branch(name, bytemuck::cast_slice(self.bytes)),
        }
    }

    #[inline]
    pub fn tag(self) -> u32 {
        self.tag
    }

    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        self.bytes
    }

    #[inline]
    pub fn has_fields(self) -> bool {
        self.tag >= RECORD
    }
}

/// What is stored before the bytes of a value. The bytes of a record or branch are followed by its depth, as a `u32`.
#[derive(Clone, Copy)]
#[repr(C)]
struct Header {
    tag: u32,
    length: u32,
}

/// The stored values, by position. `State` is any other data that the writers' lock must protect.
pub struct Arena<State> {
    addresses: ChunkedArray<AtomicPtr<Header>>,
    writer: OwnLine<Mutex<(Bump, State)>>,
}

/// Keeps what writers change out of the cache lines that readers need.
#[repr(align(64))]
struct OwnLine<T>(T);

/// Holds the writers' lock, and so may add values.
pub struct Writer<'a, State> {
    addresses: &'a ChunkedArray<AtomicPtr<Header>>,
    guard: MutexGuard<'a, (Bump, State)>,
}

impl<State> Arena<State> {
    pub fn new(state: State) -> Arena<State> {
        Arena { addresses: ChunkedArray::new(), writer: OwnLine(Mutex::new((Bump::new(), state))) }
    }

    #[inline(always)]
    pub fn get(&self, position: usize) -> Option<Flat<'_>> {
        let header = self.addresses.get(position)?.load(Acquire);
        // SAFETY: an address that is not null was published by `Writer::put`, after it wrote the header and that many
        // bytes behind it. They lie in `self`'s bump, which is never reset.
        (!header.is_null()).then(|| unsafe {
            let Header { tag, length } = *header;
            Flat { tag, bytes: std::slice::from_raw_parts(header.add(1).cast(), length as usize) }
        })
    }

    /// Whether there is a value at `position`. It reads the address alone.
    #[inline]
    pub fn has(&self, position: usize) -> bool {
        self.addresses.get(position).is_some_and(|address| !address.load(Relaxed).is_null())
    }

    #[inline(always)]
    pub fn prefetch_address(&self, position: usize) {
        self.addresses.get(position).into_iter().for_each(|address| prefetch(address));
    }

    /// Prefetches the value at `position`. This reads the value's address, so prefetch that first.
    #[inline(always)]
    pub fn prefetch_value(&self, position: usize) {
        if let Some(header) = self.addresses.get(position).map(|address| address.load(Relaxed)) {
            prefetch(header);
            prefetch(header.wrapping_byte_add(40));
        }
    }

    /// How many records deep the value at `position` is.
    #[inline]
    pub fn depth(&self, position: usize) -> u32 {
        let Some(header) = self.addresses.get(position).map(|address| address.load(Acquire)) else { return 0 };
        // SAFETY: as in `get`, and `Writer::put` wrote a depth behind the bytes of each value that has fields.
        unsafe {
            if header.is_null() || (*header).tag < RECORD {
                return 0;
            }
            header.add(1).byte_add((*header).length as usize).cast::<u32>().read_unaligned()
        }
    }

    pub fn lock(&self) -> Writer<'_, State> {
        Writer { addresses: &self.addresses, guard: self.writer.0.lock() }
    }
}

impl<State> Writer<'_, State> {
    pub fn state(&mut self) -> &mut State {
        &mut self.guard.1
    }

    #[inline]
    pub fn put(&mut self, position: usize, flat: Flat, depth: u32) {
        let length = u32::try_from(flat.bytes.len()).expect("a value of less than 4 GiB");
        let depth = &depth.to_ne_bytes()[..if flat.has_fields() { 4 } else { 0 }];
        let size = size_of::<Header>() + flat.bytes.len() + depth.len();
        let layout = Layout::from_size_align(size, align_of::<Header>()).expect("a size that fits in memory");
        let bump = &self.guard.0;
        let (room_before, header) = (bump.chunk_capacity(), bump.alloc_layout(layout).cast::<Header>().as_ptr());
        if bump.chunk_capacity() > room_before {
            // The bump allocator has begun a new chunk, which it fills from the end.
            prefer_huge_pages(header.wrapping_byte_sub(bump.chunk_capacity()).cast(), bump.chunk_capacity());
        }
        // SAFETY: the allocation is new, aligned for a header, and just large enough for the three parts.
        unsafe {
            header.write(Header { tag: flat.tag, length });
            let bytes = header.add(1).cast::<u8>();
            bytes.copy_from_nonoverlapping(flat.bytes.as_ptr(), flat.bytes.len());
            bytes.add(flat.bytes.len()).copy_from_nonoverlapping(depth.as_ptr(), depth.len());
        }
        self.addresses.make(position).store(header, Release);
    }
}
