use std::ops::{Index, IndexMut};

use crate::plan::Id;

/// A map from small ids, such as those of plan records, to items.
pub struct IdMap<T>(Vec<Option<T>>);

impl<T> Default for IdMap<T> {
    fn default() -> IdMap<T> {
        IdMap(Vec::new())
    }
}

impl<T> IdMap<T> {
    pub fn insert(&mut self, id: Id, item: T) {
        if self.0.len() <= id as usize {
            self.0.resize_with(id as usize + 1, || None);
        }
        self.0[id as usize] = Some(item);
    }

    pub fn remove(&mut self, id: Id) -> T {
        self.0[id as usize].take().expect("a record of the plan")
    }

    pub fn get(&self, id: Id) -> Option<&T> {
        self.0.get(id as usize)?.as_ref()
    }

    pub fn get_mut(&mut self, id: Id) -> Option<&mut T> {
        self.0.get_mut(id as usize)?.as_mut()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Id, &T)> {
        self.0.iter().enumerate().filter_map(|(id, item)| Some((id as Id, item.as_ref()?)))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (Id, &mut T)> {
        self.0.iter_mut().enumerate().filter_map(|(id, item)| Some((id as Id, item.as_mut()?)))
    }
}

impl<T> Index<Id> for IdMap<T> {
    type Output = T;

    #[inline]
    fn index(&self, id: Id) -> &T {
        self.get(id).expect("a record of the plan")
    }
}

impl<T> IndexMut<Id> for IdMap<T> {
    #[inline]
    fn index_mut(&mut self, id: Id) -> &mut T {
        self.0[id as usize].as_mut().expect("a record of the plan")
    }
}
