//! Threads that live for one call, so a forked child inherits none, and that stop on request.

use std::cell::RefCell;
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use crate::error::{Cause, Result};

const WATCH_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Default)]
struct Signals {
    stop: AtomicBool,
    progress: AtomicU64,
}

thread_local!(static SIGNALS: RefCell<Arc<Signals>> = RefCell::default());

struct Stopped;

/// Abandons the current job if the crew was told to stop. It unwinds, so that inner loops
/// need no error path of their own.
#[inline]
pub fn checkpoint() {
    if SIGNALS.with_borrow(|signals| signals.stop.load(Relaxed)) {
        resume_unwind(Box::new(Stopped));
    }
}

/// Counts finished units of work for the watcher.
pub fn report_progress(units: u64) {
    SIGNALS.with_borrow(|signals| signals.progress.fetch_add(units, Relaxed));
}

pub struct Crew<'a> {
    pub threads: usize,
    /// Called on the calling thread while the crew works, with the progress so far.
    /// Returning `false` stops the work.
    pub watch: &'a dyn Fn(u64) -> bool,
}

impl Crew<'_> {
    /// Runs `work` on every job and returns the results in order. Each thread makes one workspace.
    pub fn map<Job: Send, Workspace, Output: Send>(
        &self,
        jobs: Vec<Job>,
        workspace: impl Fn() -> Workspace + Sync,
        work: impl Fn(&mut Workspace, Job) -> Result<Output> + Sync,
    ) -> Result<Vec<Output>> {
        let threads = self.threads.max(1).min(jobs.len());
        let signals = Arc::new(Signals::default());
        let queue = Mutex::new(jobs.into_iter().enumerate());
        let next_job = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        let worker = || {
            SIGNALS.set(Arc::clone(&signals));
            let mut workspace = workspace();
            let mut results = Vec::new();
            while let Some((number, job)) = next_job() {
                checkpoint();
                let result = work(&mut workspace, job);
                if result.is_err() {
                    // Earlier jobs still finish, so the error reported is always the first.
                    while next_job().is_some() {}
                }
                results.push((number, result));
            }
            results
        };
        let outcomes: Vec<_> = std::thread::scope(|scope| {
            let (alive, all_finished) = channel::<()>();
            let spawn = |alive| scope.spawn(|| (worker(), drop(alive)).0);
            let handles: Vec<_> = std::iter::repeat_n(alive, threads).map(spawn).collect();
            while all_finished.recv_timeout(WATCH_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                if !signals.stop.load(Relaxed) && !(self.watch)(signals.progress.load(Relaxed)) {
                    signals.stop.store(true, Relaxed);
                }
            }
            handles.into_iter().map(|handle| handle.join()).collect()
        });
        let mut results = Vec::new();
        for outcome in outcomes {
            match outcome {
                Ok(finished) => results.extend(finished),
                Err(payload) if payload.is::<Stopped>() => {}
                Err(panic) => resume_unwind(panic),
            }
        }
        if signals.stop.load(Relaxed) {
            return Err(Cause::Interrupted.at(""));
        }
        results.sort_by_key(|(number, _)| *number);
        results.into_iter().map(|(_, result)| result).collect()
    }

    /// Runs one job where it can be stopped.
    pub fn run<Output: Send>(&self, work: impl FnOnce() -> Result<Output> + Send) -> Result<Output> {
        Ok(self.map(vec![work], || (), |(), work| work())?.remove(0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_and_the_first_error_wins() {
        let crew = Crew { threads: 3, watch: &|_| true };
        assert_eq!(crew.map((0..50).collect(), || (), |(), k| Ok(k)), Ok((0..50).collect()));
        let failing = |(): &mut (), k: u32| if k < 7 { Ok(k) } else { Err(Cause::NoRows.at(&k.to_string())) };
        assert_eq!(crew.map((0..50).collect(), || (), failing), Err(Cause::NoRows.at("7")));
    }

    #[test]
    fn the_watcher_stops_endless_work() {
        let endless = || -> Result<()> {
            loop {
                checkpoint();
            }
        };
        assert_eq!(Crew { threads: 2, watch: &|_| false }.run(endless), Err(Cause::Interrupted.at("")));
    }
}
