//! How far a path is to go for now.

use crate::tuning::TRAIL;

/// A thread with nothing to do takes on a path that is less than this many λs ahead of need. More keeps
/// threads busier, with λs that a search may never want (mice-bmi).
const LOOK_AHEAD: usize = 8;

/// A path that others may not pass, since they are of no use beyond its end.
#[derive(Clone, Copy)]
pub(crate) struct Leader {
    pub reached: usize,
    /// Whether it goes no further.
    pub is_done: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Goal {
    /// The number of λs that are wanted. A batch may go beyond it.
    horizon: usize,
    leader: Option<Leader>,
}

impl Goal {
    /// Not even an idle thread takes it on.
    pub const REST: Self = Self { horizon: 0, leader: Some(Leader { reached: 0, is_done: true }) };

    pub fn new(horizon: usize) -> Self {
        Self { horizon, leader: None }
    }

    pub fn behind(horizon: usize, leader: Leader) -> Self {
        Self { horizon, leader: Some(leader) }
    }

    /// A path with fewer λs than this is due for a batch.
    pub(super) fn due(self) -> usize {
        self.horizon.min(self.ceiling())
    }

    /// One with fewer than this may have one, if a thread is idle.
    pub(super) fn near(self) -> usize {
        self.horizon.saturating_add(LOOK_AHEAD).min(self.ceiling())
    }

    /// A batch waits until the leader is past all that it may solve, or is done. So where it ends does
    /// not depend on how far ahead the leader happens to be, and nor does any bit of a solution.
    fn ceiling(self) -> usize {
        match self.leader {
            None => usize::MAX,
            Some(Leader { reached, is_done: true }) => reached,
            Some(Leader { reached, is_done: false }) => (reached + 1).saturating_sub(TRAIL),
        }
    }

    /// The most λs that a path may have after a batch that it begins with `start`.
    pub(super) fn limit(self, start: usize) -> usize {
        self.leader.map_or(usize::MAX, |leader| leader.reached.min(start + TRAIL))
    }
}
