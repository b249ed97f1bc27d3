//! Typed indices, and the flat tables that they index.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Index, IndexMut};

pub trait Key: Copy {
    fn new(index: usize) -> Self;
    fn index(self) -> usize;
}

impl Key for u32 {
    fn new(index: usize) -> u32 {
        index as u32
    }

    #[inline]
    fn index(self) -> usize {
        self as usize
    }
}

/// Declares a 32-bit index that prints with a prefix.
macro_rules! key {
    ($(#[$doc:meta])* $name:ident $prefix:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl $crate::index::Key for $name {
            #[inline]
            fn new(index: usize) -> Self {
                $name(index as u32)
            }

            #[inline]
            fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                write!(f, concat!($prefix, "{}"), self.0)
            }
        }
    };
}
pub(crate) use key;

/// A vector that only `K` indexes.
#[derive(Clone, Debug)]
pub struct Table<K, V>(Vec<V>, PhantomData<K>);

impl<K: Key, V> Table<K, V> {
    pub fn with_capacity(capacity: usize) -> Self {
        Table(Vec::with_capacity(capacity), PhantomData)
    }

    pub fn filled(len: usize, value: V) -> Self
    where
        V: Clone,
    {
        Table(vec![value; len], PhantomData)
    }

    #[inline]
    pub fn add(&mut self, value: V) -> K {
        self.0.push(value);
        K::new(self.0.len() - 1)
    }

    pub fn keys(&self) -> impl DoubleEndedIterator<Item = K> + ExactSizeIterator + Clone + use<K, V> {
        (0..self.0.len()).map(K::new)
    }

    #[inline]
    pub fn lookup(&self, key: K) -> Option<&V> {
        self.0.get(key.index())
    }
}

impl<K, V> Default for Table<K, V> {
    fn default() -> Self {
        Table(Vec::new(), PhantomData)
    }
}

impl<K, V> FromIterator<V> for Table<K, V> {
    fn from_iter<I: IntoIterator<Item = V>>(values: I) -> Self {
        Table(Vec::from_iter(values), PhantomData)
    }
}

impl<K, V> Deref for Table<K, V> {
    type Target = Vec<V>;

    fn deref(&self) -> &Vec<V> {
        &self.0
    }
}

impl<K, V> DerefMut for Table<K, V> {
    fn deref_mut(&mut self) -> &mut Vec<V> {
        &mut self.0
    }
}

impl<K: Key, V> Index<K> for Table<K, V> {
    type Output = V;

    #[inline]
    fn index(&self, key: K) -> &V {
        &self.0[key.index()]
    }
}

impl<K: Key, V> IndexMut<K> for Table<K, V> {
    #[inline]
    fn index_mut(&mut self, key: K) -> &mut V {
        &mut self.0[key.index()]
    }
}

/// For a condition that the processor cannot guess.
#[inline(always)]
pub fn push_if<T: Copy>(list: &mut Vec<T>, condition: bool, item: T) {
    let len = list.len();
    list.push(item);
    list.truncate(len + usize::from(condition));
}

/// A list for each key, all in one vector.
pub struct Lists<K, V> {
    starts: Vec<u32>,
    items: Vec<V>,
    keys: PhantomData<K>,
}

impl<K: Key, V: Copy> Lists<K, V> {
    /// Groups `pairs` by key, keeping their order within each list.
    pub fn new(keys: usize, pairs: &[(K, V)]) -> Self {
        let mut starts = vec![0u32; keys + 2];
        pairs.iter().for_each(|&(key, _)| starts[key.index() + 2] += 1);
        let mut total = 0;
        for start in &mut starts {
            total += *start;
            *start = total;
        }
        let mut items = pairs.first().map_or(Vec::new(), |&(_, any)| vec![any; pairs.len()]);
        for &(key, item) in pairs {
            let next = &mut starts[key.index() + 1];
            items[*next as usize] = item;
            *next += 1;
        }
        Lists { starts, items, keys: PhantomData }
    }

    #[inline]
    fn range(&self, key: K) -> std::ops::Range<usize> {
        self.starts[key.index()] as usize..self.starts[key.index() + 1] as usize
    }
}

impl<K: Key, V: Copy> Index<K> for Lists<K, V> {
    type Output = [V];

    #[inline]
    fn index(&self, key: K) -> &[V] {
        &self.items[self.range(key)]
    }
}

impl<K: Key, V: Copy> IndexMut<K> for Lists<K, V> {
    #[inline]
    fn index_mut(&mut self, key: K) -> &mut [V] {
        let range = self.range(key);
        &mut self.items[range]
    }
}

/// A list for each key that grows at its front, all in one vector.
pub struct Chains<K, V> {
    /// One more than the index of each key's latest link, or zero.
    heads: Table<K, u32>,
    links: Vec<(V, u32)>,
}

impl<K: Key, V: Copy> Chains<K, V> {
    /// Later keys than these have empty lists, and must not be pushed to.
    pub fn new(keys: usize) -> Self {
        Chains::with_capacity(keys, 0)
    }

    pub fn with_capacity(keys: usize, items: usize) -> Self {
        Chains { heads: Table::filled(keys, 0), links: Vec::with_capacity(items) }
    }

    #[inline]
    pub fn push(&mut self, key: K, item: V) {
        self.links.push((item, self.heads[key]));
        self.heads[key] = self.links.len() as u32;
    }

    #[inline]
    pub fn pop(&mut self, key: K) -> Option<V> {
        let (item, next) = self.links[self.heads[key].checked_sub(1)? as usize];
        self.heads[key] = next;
        Some(item)
    }

    /// From the latest.
    #[inline]
    pub fn iter(&self, key: K) -> impl Iterator<Item = V> {
        let link = |number: u32| Some(self.links[number.checked_sub(1)? as usize]);
        std::iter::successors(self.heads.lookup(key).and_then(|&head| link(head)), move |&(_, next)| link(next))
            .map(|link| link.0)
    }
}
