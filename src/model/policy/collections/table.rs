//! A value for every frame or page.

use std::marker::PhantomData;

use super::Member;
use crate::model::page::prefetch;

/// A member that was never given a value has the default.
#[derive(Debug)]
pub(crate) struct Table<K, V> {
    values: Vec<V>,
    keys: PhantomData<K>,
}

impl<K, V> Default for Table<K, V> {
    fn default() -> Self {
        Self { values: Vec::new(), keys: PhantomData }
    }
}

impl<K: Member, V: Default> Table<K, V> {
    #[inline]
    pub fn get(&self, key: K) -> V
    where
        V: Copy,
    {
        self.values.get(key.to_index()).copied().unwrap_or_default()
    }

    #[inline]
    pub fn prefetch(&self, key: K) {
        prefetch(&self.values, key.to_index());
    }

    #[inline]
    pub fn at(&mut self, key: K) -> &mut V {
        if key.to_index() >= self.values.len() {
            self.values.resize_with(key.to_index() + 1, V::default);
        }
        &mut self.values[key.to_index()]
    }
}
