use std::hash::Hash;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tidelog_dataflows::plan::Id;

/// Gives equal things one small id, for as long as each new plan still uses them.
pub struct Ids<T> {
    ids: FxHashMap<Arc<T>, Id>,
    slots: Vec<Option<Slot<T>>>,
    free: Vec<Id>,
}

struct Slot<T> {
    thing: Arc<T>,
    /// Whether the thing has been used since the last sweep.
    used: bool,
    /// Whether the dataflow has been sent the thing.
    sent: bool,
}

impl<T> Default for Ids<T> {
    fn default() -> Ids<T> {
        Ids { ids: FxHashMap::default(), slots: Vec::new(), free: Vec::new() }
    }
}

impl<T: Hash + Eq> Ids<T> {
    /// Returns the id of `thing`, which is a new one if it has none, and marks it as used.
    pub fn id(&mut self, thing: T) -> Id {
        let id = self.find(&thing).unwrap_or_else(|| {
            let id = self.free.pop().unwrap_or_else(|| {
                self.slots.push(None);
                self.slots.len() as Id - 1
            });
            let thing = Arc::new(thing);
            self.ids.insert(thing.clone(), id);
            self.slots[id as usize] = Some(Slot { thing, used: false, sent: false });
            id
        });
        self.keep(id);
        id
    }

    pub fn find(&self, thing: &T) -> Option<Id> {
        self.ids.get(thing).copied()
    }

    pub fn keep(&mut self, id: Id) {
        self.slots[id as usize].as_mut().expect("a live id").used = true;
    }

    pub fn contains(&self, id: Id) -> bool {
        self.slots[id as usize].is_some()
    }

    pub fn get(&self, id: Id) -> &T {
        &self.slots[id as usize].as_ref().expect("a live id").thing
    }

    /// One more than the greatest id.
    pub fn end(&self) -> usize {
        self.slots.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Id, &T)> {
        self.slots.iter().enumerate().filter_map(|(id, slot)| Some((id as Id, &*slot.as_ref()?.thing)))
    }

    /// Frees what was not used since the last sweep, and tells `changed` what the dataflow must gain or lose.
    pub fn sweep(&mut self, mut changed: impl FnMut(Id, &T, isize)) {
        for (id, place) in self.slots.iter_mut().enumerate() {
            let Some(slot) = place else { continue };
            if slot.used != slot.sent {
                changed(id as Id, &slot.thing, if slot.used { 1 } else { -1 });
            }
            slot.sent = std::mem::take(&mut slot.used);
            if !slot.sent {
                self.ids.remove(&slot.thing);
                self.free.push(id as Id);
                *place = None;
            }
        }
    }

    /// Marks everything as not sent, after the dataflow has dropped its plan.
    pub fn unsend(&mut self) {
        self.slots.iter_mut().flatten().for_each(|slot| slot.sent = false);
    }
}
