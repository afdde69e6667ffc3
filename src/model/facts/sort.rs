//! Sorts rows in the order of their values.
//!
//! The distinct values are sorted first. Each word is then replaced by a rank that orders as its value does, the rows
//! are sorted as plain integers, and the words are put back.

use tidelog_dataflows::values::{Item, Rows, Table, Word, WordMap, word};

use crate::model::parallel;

/// How many bytes of a text one key holds.
const KEY_BYTES: usize = 11;
/// A run of at most this many values with equal keys is sorted by comparing the whole values.
const FEW: usize = 8;

/// Each of `words` that is not a small integer, once, in ascending order.
pub fn entries(words: impl ExactSizeIterator<Item = Word>, table: &Table) -> Vec<Word> {
    let (count, end) = (words.len(), table.end());
    let positions = words.filter_map(word::to_position);
    if count < end / 256 {
        let mut entries: Vec<Word> = positions.map(word::from_position).collect();
        entries.sort_unstable();
        entries.dedup();
        return entries;
    }
    let mut seen = vec![0_u64; end.div_ceil(64)];
    positions.for_each(|position| seen[position / 64] |= 1 << (position % 64));
    let mut entries = Vec::with_capacity(seen.iter().map(|bits| bits.count_ones() as usize).sum());
    for (start, mut bits) in (0..).step_by(64).zip(seen) {
        while bits != 0 {
            entries.push(word::from_position(start + bits.trailing_zeros() as usize));
            bits &= bits - 1;
        }
    }
    entries
}

/// Sorts `rows` by the values of their words. Returns the number of distinct values that are not small integers.
pub fn by_value(rows: &mut Rows, table: &Table, threads: usize) -> usize {
    let mut entries = entries(rows.words.iter().copied(), table);
    if entries.is_empty() {
        by_word(rows, threads);
    } else if rows.len > 1 {
        sort_entries(&mut entries, table, threads);
        let ranks = Ranks::new(&entries, table);
        ranks.replace_words(&mut rows.words, table);
        by_word(rows, threads);
        rows.words.iter_mut().for_each(|rank| *rank = ranks.word(*rank));
    }
    entries.len()
}

/// Maps words to ranks that order as their values do, and back.
///
/// In ascending order, the values are: wide negative numbers, small numbers, wide positive numbers, small unsigneds,
/// and all other entries of the table. There are 2^31 small numbers, 2^30 small unsigneds and at most 2^30 entries, so
/// each value has a rank of 32 bits.
struct Ranks<'a> {
    sorted: &'a [Word],
    /// How many entries are less than the small numbers, and less than the small unsigneds.
    below_numbers: u32,
    below_unsigneds: u32,
}

const SMALL_NUMBERS: u32 = 1 << 31;
const SMALL_UNSIGNEDS: u32 = 1 << 30;
const LEAST_UNSIGNED: Word = 3 << 30;

impl<'a> Ranks<'a> {
    fn new(sorted: &'a [Word], table: &Table) -> Ranks<'a> {
        let below = |small: Word| sorted.partition_point(|&entry| table.order(entry, small).is_lt()) as u32;
        Ranks { sorted, below_numbers: below(0), below_unsigneds: below(LEAST_UNSIGNED) }
    }

    fn replace_words(&self, words: &mut [Word], table: &Table) {
        // The map holds each entry's position in `sorted` plus one, since it cannot hold a zero.
        let mut places = WordMap::new(table, words.len());
        (1..).zip(self.sorted).for_each(|(place, &entry)| places.set(position(entry), place));
        for word in words {
            *word = match word::to_position(*word).map(|entry| places.get(entry).expect("it was listed") - 1) {
                None if *word < SMALL_NUMBERS => self.below_numbers + *word,
                None => self.below_unsigneds + SMALL_NUMBERS + (*word - LEAST_UNSIGNED),
                Some(place) if place >= self.below_unsigneds => place + SMALL_NUMBERS + SMALL_UNSIGNEDS,
                Some(place) if place >= self.below_numbers => place + SMALL_NUMBERS,
                Some(place) => place,
            };
        }
    }

    #[inline]
    fn word(&self, rank: u32) -> Word {
        let first_unsigned = self.below_unsigneds + SMALL_NUMBERS;
        match rank {
            _ if rank >= first_unsigned + SMALL_UNSIGNEDS => {
                self.sorted[(rank - SMALL_NUMBERS - SMALL_UNSIGNEDS) as usize]
            }
            _ if rank >= first_unsigned => LEAST_UNSIGNED + (rank - first_unsigned),
            _ if rank >= self.below_numbers + SMALL_NUMBERS => self.sorted[(rank - SMALL_NUMBERS) as usize],
            _ if rank >= self.below_numbers => rank - self.below_numbers,
            _ => self.sorted[rank as usize],
        }
    }
}

fn position(entry: Word) -> usize {
    word::to_position(entry).expect("an entry")
}

/// Sorts `entries` by their values.
///
/// Comparing two entries directly costs two cache misses. So each entry gets a key that holds the first bytes of its
/// value, and the keys are sorted. Only entries with equal keys are looked up again. A long run of such texts gets new
/// keys, taken from the byte at which the texts start to differ.
fn sort_entries(entries: &mut [Word], table: &Table, threads: usize) {
    let keyed = |entry: Word, offset| key(table.item(entry), offset) | u128::from(entry);
    let mut all: Vec<u128> = entries.iter().map(|&entry| keyed(entry, 0)).collect();
    let mut unsorted = vec![(0..all.len(), 0)];
    while let Some((range, offset)) = unsorted.pop() {
        let mut end = range.start;
        parallel::sort(threads, &mut all[range.clone()], |&keyed| keyed);
        for run in all[range].chunk_by_mut(|a, b| a >> 32 == b >> 32) {
            end += run.len();
            match (run.len() > FEW).then(|| common_length(run, table)).flatten() {
                Some(common) if common > offset => {
                    run.iter_mut().for_each(|entry| *entry = keyed(*entry as Word, common));
                    unsorted.push((end - run.len()..end, common));
                }
                _ => run.sort_unstable_by(|&a, &b| table.order(a as Word, b as Word)),
            }
        }
    }
    entries.iter_mut().zip(all).for_each(|(entry, keyed)| *entry = keyed as Word);
}

/// A sort key in the top 96 bits: the kind of the value, and then as much of the value as fits. A text is read from
/// `offset` on. Unequal keys order as their values do.
fn key(item: Item, offset: usize) -> u128 {
    let number = |bits: u64| u128::from(bits) << 32;
    let text = |text: &str| {
        let (rest, mut bytes) = (&text.as_bytes()[offset..], [0; 16]);
        let length = rest.len().min(KEY_BYTES);
        bytes[1..=length].copy_from_slice(&rest[..length]);
        u128::from_be_bytes(bytes)
    };
    let (kind, rest): (u128, _) = match item {
        Item::Number(signed) => (0, number(signed as u64 ^ 1 << 63)),
        Item::Unsigned(unsigned) => (1, number(unsigned)),
        Item::Float(float) if float.is_sign_negative() => (2, number(!float.to_bits())),
        Item::Float(float) => (2, number(float.to_bits() | 1 << 63)),
        Item::Symbol(symbol) => (3, text(symbol)),
        Item::Rdf(spelling) => (4, text(spelling)),
        Item::Nil | Item::Record(_) | Item::Branch(..) => (5, 0),
    };
    kind << 120 | rest
}

/// The length in bytes of the prefix that all entries of `run` share, or `None` unless they are all texts.
fn common_length(run: &[u128], table: &Table) -> Option<usize> {
    let text = |keyed: &u128| table.item(*keyed as Word).text().map(str::as_bytes);
    let common = run.iter().try_fold(text(&run[0])?, |common, other| {
        let other = text(other)?;
        let same = || common.iter().zip(other).take_while(|(a, b)| a == b).count();
        Some(if other.starts_with(common) { common } else { &common[..same()] })
    });
    common.map(<[u8]>::len)
}

/// Sorts rows as lists of integers, in place.
pub fn by_word(rows: &mut Rows, threads: usize) {
    fn packed<const WIDTH: usize>(row: &[Word; WIDTH]) -> u128 {
        row.iter().fold(0, |key, &word| key << 32 | u128::from(word))
    }
    let words = &mut rows.words;
    match rows.width {
        0 => {}
        1 => parallel::sort(threads, words, |&word| word),
        2 => parallel::sort(threads, words.as_chunks_mut::<2>().0, |row| packed(row) as u64),
        3 => parallel::sort(threads, words.as_chunks_mut::<3>().0, packed),
        4 => parallel::sort(threads, words.as_chunks_mut::<4>().0, packed),
        width => {
            let mut order: Vec<usize> = (0..rows.len).collect();
            parallel::sort(threads, &mut order, |&row| &words[row * width..][..width]);
            permute(words, width, order);
        }
    }
}

/// Moves the row at position `order[n]` to position `n`, one cycle of the permutation at a time.
fn permute(words: &mut [Word], width: usize, mut order: Vec<usize>) {
    let mut first = vec![0; width];
    for start in 0..order.len() {
        first.copy_from_slice(&words[start * width..][..width]);
        let mut at = start;
        while order[at] != start {
            let from = std::mem::replace(&mut order[at], at);
            words.copy_within(from * width..(from + 1) * width, at * width);
            at = from;
        }
        order[at] = at;
        words[at * width..][..width].copy_from_slice(&first);
    }
}
