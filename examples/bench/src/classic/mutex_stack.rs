//! A stack under one mutex: the pool that everyone writes first.

use parking_lot::Mutex;

/// Idle items, newest on top.
pub struct MutexStack<T>(Mutex<Vec<T>>);

impl<T> MutexStack<T> {
    /// An empty pool.
    pub fn new() -> Self {
        Self(Mutex::new(Vec::new()))
    }

    /// Pools `item`.
    #[inline]
    pub fn put(&self, item: T) {
        self.0.lock().push(item);
    }

    /// Takes the newest item.
    #[inline]
    pub fn try_get(&self) -> Option<T> {
        self.0.lock().pop()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_come_back_newest_first_whichever_thread_put_them() {
        let pool = MutexStack::new();
        pool.put('a');
        std::thread::scope(|scope| {
            scope.spawn(|| pool.put('b'));
        });
        let taken: String = std::iter::from_fn(|| pool.try_get()).collect();
        assert_eq!(taken, "ba");
    }
}
