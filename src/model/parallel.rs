//! Spreads the work of reading and writing files over threads. With one thread, all work runs on the caller's. No
//! result depends on the number of threads.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, SyncSender, channel, sync_channel};
use std::thread;

/// One thread hands out all work and takes all results, so more threads than this would only take memory.
const MAX_THREADS: usize = 8;
/// The stack size of a helper thread. It is large because writing a deeply nested record recurses.
const STACK: usize = 16 << 20;
/// Fewer items than this are not worth a thread.
const LEAST_TO_SORT: usize = 32 << 10;

/// Runs `work` on each job, and passes the results to `take` in the order of the jobs. It stops at the first error from
/// `take`.
///
/// `jobs` and `take` run on the caller's thread. At most two jobs for each thread are under way at a time.
pub fn in_order<J: Send, R: Send, E>(
    threads: usize,
    jobs: impl Iterator<Item = J>,
    work: impl Fn(J) -> R + Sync,
    mut take: impl FnMut(R) -> Result<(), E>,
) -> Result<(), E> {
    let (threads, mut jobs) = (threads.min(MAX_THREADS), jobs.fuse());
    let first: Vec<J> = jobs.by_ref().take(if threads > 1 { threads } else { 0 }).collect();
    let (wanted, mut jobs) = (if first.len() > 1 { first.len() } else { 0 }, first.into_iter().chain(jobs));
    let (queue, queued) = channel::<(J, SyncSender<R>)>();
    let queued = Mutex::new(queued);
    let help = || {
        while let Some((job, result)) = queued.lock().ok().and_then(|queued| queued.recv().ok()) {
            let _ = result.send(work(job));
        }
    };
    thread::scope(|scope| {
        // The sender is moved here so that it is dropped as this closure ends, which makes the helpers stop.
        let queue = queue;
        let start = |_| thread::Builder::new().stack_size(STACK).spawn_scoped(scope, help).ok();
        let helpers = (0..wanted).map_while(start).count();
        if helpers == 0 {
            return jobs.try_for_each(|job| take(work(job)));
        }
        let mut results: VecDeque<Receiver<R>> = VecDeque::new();
        loop {
            for job in jobs.by_ref().take(2 * helpers - results.len()) {
                let (result, receiver) = sync_channel(1);
                queue.send((job, result)).expect("the receiver outlives the scope");
                results.push_back(receiver);
            }
            // A result is missing only if its helper panicked, and the scope then panics too.
            match results.pop_front().and_then(|result| result.recv().ok()) {
                Some(result) => take(result)?,
                None => return Ok(()),
            }
        }
    })
}

/// Sorts `items` by `key`, in place and on up to `threads` threads. The sort is not stable.
pub fn sort<T: Send, K: Ord>(threads: usize, items: &mut [T], key: impl Fn(&T) -> K + Copy + Send) {
    let threads = threads.min(MAX_THREADS);
    if threads <= 1 || items.len() < LEAST_TO_SORT || items.is_sorted_by_key(key) {
        return items.sort_unstable_by_key(key);
    }
    let (low, _, high) = items.select_nth_unstable_by_key(items.len() / threads * (threads / 2), key);
    let has_sorted_low = thread::scope(|scope| {
        let low = &mut *low;
        let helper = thread::Builder::new().spawn_scoped(scope, move || sort(threads / 2, low, key));
        sort(threads - threads / 2, high, key);
        helper.is_ok()
    });
    if !has_sorted_low {
        low.sort_unstable_by_key(key);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_come_in_order_until_one_is_refused() {
        for threads in [1, 3, 100] {
            let mut taken = Vec::new();
            let take = |square| {
                taken.push(square);
                if square < 10_000 { Ok(()) } else { Err(square) }
            };
            assert_eq!(in_order(threads, 0.., |number: u64| number * number, take), Err(10_000));
            assert!(taken.into_iter().eq((0..=100).map(|number| number * number)));
        }
    }

    #[test]
    fn any_number_of_threads_sorts() {
        for threads in [1, 2, 3] {
            let mut numbers: Vec<u32> = (0..100_000).map(|number| number * 7919 % 100_000).collect();
            sort(threads, &mut numbers, |&number| number);
            assert!(numbers.into_iter().eq(0..100_000));
        }
    }
}
