//! Minimum on and off times, as a small state machine.

#[derive(Clone, Copy, Debug)]
pub struct MinimumTimes {
    /// The fewest slots for which the device stays off, and then the fewest for which it stays on.
    /// Each is at least one.
    pub least: [usize; 2],
    pub start: Timer,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timer {
    pub running: bool,
    /// The number of slots for which the device must still stay on or off.
    pub left: usize,
}

impl MinimumTimes {
    /// Returns the timer after one more slot in the state `running`, or `None` if the device may
    /// not switch yet.
    pub fn after(self, timer: Timer, running: bool) -> Option<Timer> {
        if running == timer.running {
            Some(Timer {
                running,
                left: timer.left.saturating_sub(1),
            })
        } else {
            (timer.left == 0).then(|| Timer {
                running,
                left: self.least[usize::from(running)] - 1,
            })
        }
    }

    /// Returns the number of timer states, which are numbered from zero. Without minimum times
    /// there is only one.
    pub(super) fn states(self) -> usize {
        if self.least == [1, 1] {
            1
        } else {
            self.least[0] + self.least[1]
        }
    }

    pub(super) fn first_state(self) -> usize {
        self.state(self.start)
    }

    /// Lists the moves that a state allows, each as whether the device runs and the next state.
    /// Being off comes first.
    pub(super) fn moves(self, state: usize) -> impl Iterator<Item = (bool, usize)> {
        let running = state >= self.least[0];
        let timer = Timer {
            running,
            left: state - if running { self.least[0] } else { 0 },
        };
        [false, true]
            .into_iter()
            .filter_map(move |run| Some((run, self.state(self.after(timer, run)?))))
    }

    fn state(self, timer: Timer) -> usize {
        timer.left
            + if timer.running && self.states() > 1 {
                self.least[0]
            } else {
                0
            }
    }
}
