//! Threads that live for one call, so a forked child inherits none, and that stop on request.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::error::{Cause, Result};

const WATCH_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Default)]
struct Signals {
    stop: AtomicBool,
    progress: AtomicU64,
}

type Watch = Rc<dyn Fn(u64) -> bool>;

/// What one thread knows of the others. The calling thread also has the watch, and when that is next due.
#[derive(Default)]
struct ThreadState {
    signals: Arc<Signals>,
    watch: Option<(Watch, Instant)>,
}

thread_local!(static THREAD_STATE: RefCell<ThreadState> = RefCell::default());

struct Stopped;

/// Calls the watch if it is due, and says whether the work must stop.
fn must_stop() -> bool {
    let (stop, due) = THREAD_STATE.with_borrow_mut(|ThreadState { signals, watch }| {
        let stop = signals.stop.load(Relaxed);
        let due = watch.as_mut().filter(|(_, due)| !stop && Instant::now() >= *due).map(|(watch, due)| {
            *due = Instant::now() + WATCH_INTERVAL;
            (Rc::clone(watch), Arc::clone(signals))
        });
        (stop, due)
    });
    // With nothing borrowed, as the watch may itself start workers.
    let Some((watch, signals)) = due else { return stop };
    let stop = !watch(signals.progress.load(Relaxed));
    signals.stop.store(stop, Relaxed);
    stop
}

/// Abandons the current job if the work was told to stop. It unwinds, so that inner loops
/// need no error path.
pub fn checkpoint() {
    if must_stop() {
        resume_unwind(Box::new(Stopped));
    }
}

/// Counts finished units of work for the watcher.
pub fn report_progress(units: u64) {
    THREAD_STATE.with_borrow(|state| state.signals.progress.fetch_add(units, Relaxed));
}

/// How many threads a call may use, and who watches them.
pub struct Workers {
    /// The calling thread is one of them.
    pub threads: usize,
    /// Called on the calling thread while the work goes on, with the progress so far.
    /// Returning `false` stops the work. Workers within another's job have none, and answer to its watch.
    pub watch: Option<Watch>,
}

impl Workers {
    /// For work inside a job, which has its thread already.
    pub fn within_a_job() -> Self {
        Self { threads: 1, watch: None }
    }

    /// Runs `work` on every job and returns the results in order. Each thread makes one workspace.
    pub fn map<Job: Send, Workspace, Output: Send>(
        &self,
        jobs: Vec<Job>,
        workspace: impl Fn() -> Workspace + Sync,
        work: impl Fn(&mut Workspace, Job) -> Result<Output> + Sync,
    ) -> Result<Vec<Output>> {
        let Some(watch) = &self.watch else {
            let mut workspace = workspace();
            return jobs.into_iter().map(|job| work(&mut workspace, job)).collect();
        };
        let Some(helpers) = self.threads.max(1).min(jobs.len()).checked_sub(1) else { return Ok(Vec::new()) };
        let signals = Arc::new(Signals::default());
        let queue = Mutex::new(jobs.into_iter().enumerate());
        let next_job = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        let worker = || {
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
        let join = |watch| THREAD_STATE.replace(ThreadState { signals: Arc::clone(&signals), watch });
        let outer = join(Some((Rc::clone(watch), Instant::now() + WATCH_INTERVAL)));
        let outcomes: Vec<_> = std::thread::scope(|scope| {
            let (alive, all_finished) = channel::<()>();
            let help = |alive| {
                join(None);
                (worker(), drop(alive)).0
            };
            let spawn = |alive| scope.spawn(move || help(alive));
            let handles: Vec<_> = std::iter::repeat_n(alive, helpers).map(spawn).collect();
            let callers_outcome = catch_unwind(AssertUnwindSafe(worker));
            while all_finished.recv_timeout(WATCH_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                must_stop();
            }
            handles.into_iter().map(|handle| handle.join()).chain([callers_outcome]).collect()
        });
        THREAD_STATE.set(outer);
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

    /// Runs `work` through every job's `stages`, in order, and perhaps a few of them at a time.
    ///
    /// Five whole jobs would keep two threads for three rounds. So where jobs do not divide among the threads,
    /// the last ones take turns, and all threads end together.
    pub fn in_stages<Job: Send, Workspace>(
        &self,
        jobs: &mut [Job],
        stages: Range<u64>,
        workspace: impl Fn() -> Workspace + Sync,
        work: impl Fn(&mut Workspace, &mut Job, Range<u64>) -> Result<()> + Sync,
    ) -> Result<()> {
        let threads = if self.watch.is_some() { self.threads.min(jobs.len()).max(1) } else { 1 };
        let whole = match jobs.len() % threads {
            0 => jobs.len(),
            spare => jobs.len() - threads - spare,
        };
        let turn = stages.end.saturating_sub(stages.start).div_ceil(threads as u64);
        let queue = Mutex::new(VecDeque::from_iter((0..).zip(jobs).map(|(k, job)| (k, job, stages.start))));
        let waiting = || queue.lock().unwrap_or_else(PoisonError::into_inner);
        let next_turn = || waiting().pop_front();
        let worker = |workspace: &mut Workspace, ()| {
            let mut failures = Vec::new();
            while let Some((number, job, first)) = next_turn() {
                checkpoint();
                let end = if number < whole { stages.end } else { stages.end.min(first + turn) };
                if let Err(error) = work(workspace, job, first..end) {
                    // Earlier jobs still finish, so the error reported is always the first.
                    waiting().retain(|(other, ..)| *other < number);
                    failures.push((number, error));
                } else if end < stages.end {
                    waiting().push_back((number, job, end));
                }
            }
            Ok(failures)
        };
        let failures = self.map(vec![(); threads], workspace, worker)?.into_iter().flatten();
        failures.min_by_key(|(number, _)| *number).map_or(Ok(()), |(_, error)| Err(error))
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
        let workers = Workers { threads: 3, watch: Some(Rc::new(|_| true)) };
        assert_eq!(workers.map((0..50).collect(), || (), |(), k| Ok(k)), Ok((0..50).collect()));
        let failing = |(): &mut (), k: u32| if k < 7 { Ok(k) } else { Err(Cause::NoRows.at(&k.to_string())) };
        assert_eq!(workers.map((0..50).collect(), || (), failing), Err(Cause::NoRows.at("7")));
    }

    #[test]
    fn each_job_has_each_of_its_stages_once_and_in_order() {
        for (threads, count, end) in
            (1..6).flat_map(|t| (0..12).flat_map(move |c| [3, 4, 10].map(|e| (t, c, e))))
        {
            let workers = Workers { threads, watch: Some(Rc::new(|_| true)) };
            let mut jobs: Vec<Vec<Range<u64>>> = vec![Vec::new(); count];
            let note = |(): &mut (), job: &mut Vec<_>, stages| {
                job.push(stages);
                Ok(())
            };
            workers.in_stages(&mut jobs, 3..end, || (), note).unwrap();
            assert!(jobs.iter().all(|turns| !turns.is_empty() && turns.iter().cloned().flatten().eq(3..end)));
            let is_uneven = count > threads && count % threads > 0 && end > 4;
            let split = jobs.iter().filter(|turns| turns.len() > 1).count();
            assert_eq!(split, if is_uneven { threads + count % threads } else { 0 });
        }
    }

    #[test]
    fn the_first_job_to_fail_is_reported_though_a_later_one_fails_sooner() {
        let workers = Workers { threads: 2, watch: Some(Rc::new(|_| true)) };
        let failing = |(): &mut (), job: &mut u64, stages: Range<u64>| match (*job, stages.end) {
            (2, 4) | (4, _) => Err(Cause::NoRows.at(&job.to_string())),
            _ => Ok(()),
        };
        assert_eq!(workers.in_stages(&mut [0, 1, 2, 3, 4], 0..4, || (), failing), Err(Cause::NoRows.at("2")));
    }

    #[test]
    fn the_watcher_stops_endless_work() {
        let endless = || -> Result<()> {
            loop {
                checkpoint();
            }
        };
        let workers = Workers { threads: 2, watch: Some(Rc::new(|_| false)) };
        assert_eq!(workers.run(endless), Err(Cause::Interrupted.at("")));
        assert_eq!(workers.run(|| Workers::within_a_job().run(endless)), Err(Cause::Interrupted.at("")));
    }
}
