//! The bytes of a packet between processes. Timely wants every message to be a multiple of eight bytes long.

use std::io::Write;

use timely::bytes::arc::Bytes;
use timely::dataflow::channels::ContainerBytes;

use super::packet::Packet;

pub use codec::NAME as CODEC;

impl ContainerBytes for Packet {
    fn from_bytes(bytes: Bytes) -> Packet {
        Packet { to: 0, words: codec::decode(&bytes) }
    }

    fn length_in_bytes(&self) -> usize {
        codec::length(&self.words).next_multiple_of(8)
    }

    fn into_bytes<W: Write>(&self, writer: &mut W) {
        let padding = &[0; 8][..self.length_in_bytes() - codec::length(&self.words)];
        codec::encode(&self.words, writer).and_then(|()| writer.write_all(padding)).expect("timely reserved the room");
    }
}

/// Encodes the number of words and then the words, all little-endian.
#[cfg(not(feature = "abomonation"))]
mod codec {
    use std::io::{Result, Write};

    pub const NAME: &str = "plain";

    pub fn length(words: &[u32]) -> usize {
        8 + size_of_val(words)
    }

    pub fn encode(words: &[u32], writer: &mut impl Write) -> Result<()> {
        writer.write_all(&(words.len() as u64).to_le_bytes())?;
        if cfg!(target_endian = "little") {
            writer.write_all(bytemuck::cast_slice(words))
        } else {
            words.iter().try_for_each(|word| writer.write_all(&word.to_le_bytes()))
        }
    }

    pub fn decode(bytes: &[u8]) -> Vec<u32> {
        let (len, words) = bytes.split_first_chunk().expect("a damaged packet");
        words.as_chunks().0[..u64::from_le_bytes(*len) as usize].iter().map(|&word| u32::from_le_bytes(word)).collect()
    }
}

/// Encodes a `Vec<u32>` as it lies in memory. RUSTSEC-2021-0120 marks the `abomonation` crate unsound for types with
/// padding or alignment needs, so it is given only this one type, and only from workers of the same build.
#[cfg(feature = "abomonation")]
mod codec {
    use std::io::{Result, Write};

    pub const NAME: &str = "abomonation";

    pub fn length(words: &Vec<u32>) -> usize {
        abomonation::measure(words)
    }

    pub fn encode(words: &Vec<u32>, writer: &mut impl Write) -> Result<()> {
        // SAFETY: neither a `Vec<u32>` nor its words have padding, so no uninitialised byte is read.
        unsafe { abomonation::encode(words, writer) }
    }

    pub fn decode(bytes: &[u8]) -> Vec<u32> {
        let mut aligned: Vec<u64> = bytemuck::pod_collect_to_vec(bytes);
        // SAFETY: the buffer is ours and aligned for a `Vec<u32>`. `encode` wrote it in a process of the same version,
        // codec and architecture, which the handshake checks. The vector is only read, and copied before the buffer goes.
        let decoded = unsafe { abomonation::decode::<Vec<u32>>(bytemuck::cast_slice_mut(&mut aligned)) };
        decoded.expect("a damaged packet").0.clone()
    }
}

#[cfg(test)]
mod tests {
    use timely::bytes::arc::BytesMut;

    use super::*;

    #[test]
    fn packets_of_any_length_come_back() {
        for len in 0..6 {
            let packet = Packet { to: 0, words: (0..len).map(|word| u32::MAX - word).collect() };
            let mut bytes = Vec::new();
            packet.into_bytes(&mut bytes);
            assert_eq!((bytes.len(), bytes.len() % 8), (packet.length_in_bytes(), 0));
            assert_eq!(Packet::from_bytes(BytesMut::from(bytes).freeze()), packet);
        }
    }
}
