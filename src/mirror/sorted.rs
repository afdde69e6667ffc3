//! Lists facts in the order of their values, so that one page of a long answer costs about that page.
//!
//! The rows of some version are sorted once, by key and then by value. Any later version has only some of those facts,
//! and newer ones that the index lists first. So the sorted list serves until the newer rows are many.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Weak};

use tidelog_dataflows::values::{Rows, Table, Word, word};

use super::index::{Finder, Patience};
use super::log::{RowId, Version};
use crate::Facts;

/// A list is sorted again once the log has grown by this many rows, and by `1 / GROWTH` of its length.
const NEWER_ROWS: u32 = 1024;
const GROWTH: u32 = 256;

/// The latest sorted list for one set of key columns.
pub(super) struct Order {
    columns: Vec<usize>,
    latest: Mutex<Option<Arc<Sorted>>>,
}

struct Sorted {
    ids: Vec<RowId>,
    /// The `end` and `stamp` of the version that was sorted.
    end: RowId,
    stamp: u32,
    /// Only this table is sure to have the values of all the rows, since some may have been retracted and swept since.
    table: Weak<Table>,
}

impl Sorted {
    fn of(version: &Version, columns: &[usize], table: &Arc<Table>) -> Sorted {
        let others = (0..version.width()).filter(|column| !columns.contains(column));
        let (order, mut rows) = (Vec::from_iter(columns.iter().copied().chain(others)), Rows::new(version.width() + 1));
        let offset = 1 << 30;
        for id in (0..version.end).filter(|&id| version.has(id)) {
            let number = word::from_number(i64::from(id) - offset).expect("fewer than 2^31 rows");
            rows.push(order.iter().map(|&column| version.log.row(id)[column]).chain([number]));
        }
        let id_of = |row: &[Word]| (word::to_number(row[order.len()]).expect("a number") + offset) as RowId;
        let ids = Facts::for_output(rows, table.clone(), 1).rows.iter().map(id_of).collect();
        Sorted { ids, end: version.end, stamp: version.stamp, table: Arc::downgrade(table) }
    }

    fn serves(&self, version: &Version, table: &Arc<Table>) -> bool {
        self.stamp <= version.stamp
            && version.end.saturating_sub(self.end) <= NEWER_ROWS.max(self.end / GROWTH)
            && self.table.as_ptr() == Arc::as_ptr(table)
    }
}

impl Finder {
    fn sorted(&self, columns: &[usize], table: &Arc<Table>, patience: Patience) -> Option<Arc<Sorted>> {
        let mut orders = self.version.log.orders.lock().expect("no panic under this lock");
        let new = || Arc::new(Order { columns: columns.to_vec(), latest: Mutex::default() });
        let known = orders.iter().find(|order| order.columns == columns).cloned();
        let order = known.unwrap_or_else(|| orders.push_mut(new()).clone());
        drop(orders);
        let mut latest =
            if patience == Patience::Long { order.latest.lock().ok()? } else { order.latest.try_lock().ok()? };
        let fitting = latest.clone().filter(|sorted| sorted.serves(&self.version, table));
        let sort = || latest.insert(Arc::new(Sorted::of(&self.version, columns, table))).clone();
        fitting.or_else(|| (patience == Patience::Long).then(sort))
    }

    /// Returns some facts that have `key` in the finder's `columns` and that `fit`, in no order. Among them are the
    /// least `count` that are greater than `after`. Returns `None` if sorting would outlast the caller's patience.
    pub fn least(
        &self,
        (columns, key): (&[usize], &[Word]),
        fit: impl Fn(&[Word]) -> bool,
        (after, count): (Option<&[Word]>, usize),
        table: &Arc<Table>,
        patience: Patience,
    ) -> Option<Rows> {
        let sorted = self.sorted(columns, table, patience)?;
        let compare = |a: &mut dyn Iterator<Item = Word>, b: &[Word]| {
            a.zip(b).find(|(a, b)| a != *b).map_or(std::cmp::Ordering::Equal, |(a, &b)| table.order(a, b))
        };
        let by_key = |id| compare(&mut columns.iter().map(|&column| self.row(id)[column]), key);
        let is_passed = |id| after.is_some_and(|after| compare(&mut self.row(id).iter().copied(), after).is_le());
        let start = sorted.ids.partition_point(|&id| by_key(id).is_lt() || by_key(id).is_eq() && is_passed(id));

        let (mut rows, mut dead) = (Rows::new(self.version.width()), 0);
        let older = sorted.ids[start..].iter().copied().take_while(|&id| by_key(id).is_eq());
        let older = older.inspect(|&id| dead += u64::from(!self.version.has(id))).filter(|&id| self.version.has(id));
        let older = older.map(|id| self.row(id)).filter(|row| fit(row)).take(count);
        let newer = self.ids(key).take_while(|&id| id >= sorted.end).filter(|&id| !is_passed(id));
        older.chain(newer.map(|id| self.row(id)).filter(|row| fit(row))).for_each(|row| rows.push_row(row));
        self.version.log.dead_rows_met.fetch_add(dead, Relaxed);
        Some(rows)
    }
}
