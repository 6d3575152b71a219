//! Who controls the drive: the state machine that decides whether outputs count, and when the
//! gateway stops the motor by itself.

use crate::event::Cause;
use crate::time::Instant;

/// Stops in the outputs count in every state that has a master. All else counts only in `Obeyed`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Control {
    /// No master has sent outputs since the gateway started, at this time.
    Unclaimed(Instant),
    Obeyed {
        master: u8,
    },
    /// The drive is lost.
    Suspended {
        master: u8,
    },
    /// Stat_Diag tells the master to send no outputs, so it counts as lost.
    HeldBack {
        master: u8,
        holding: bool,
    },
    /// The drive is back, and the master has yet to say what it wants now.
    Resuming {
        master: u8,
    },
    Halted {
        cause: Cause,
        holding: bool,
    },
    /// For good: the gateway exits, or the plugin has failed.
    Ended {
        cause: Cause,
        holding: bool,
    },
}

/// What keeps a master's outputs from the drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Obstacle {
    LostDrive,
    StaticDiagnosis,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Change {
    /// With `resent`, they were sent after [`Duty::Ask`].
    Outputs {
        master: u8,
        resent: bool,
    },
    Halt(Cause),
    /// This is now in the way, or nothing is.
    Obstacle(Option<Obstacle>),
}

/// What the station has to do after a change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Duty {
    /// Tell the user that this master is in control.
    Welcome(u8),
    /// Have the DP side pass on the next telegram, changed or not.
    Ask,
    Stop(Cause),
    /// Tell the user that the motor is not stopped.
    Hold(Cause),
}

impl Control {
    /// The only way from one state to another. `hold` is the station's wish for a lost master.
    pub(super) fn change(&mut self, change: Change, hold: bool) -> Option<Duty> {
        let (next, duty) = match (*self, change) {
            (Self::Ended { holding: true, .. }, Change::Halt(cause)) if !cause.may_hold() => {
                (Self::Ended { cause, holding: false }, Some(Duty::Stop(cause)))
            }
            (Self::Ended { .. }, _) => return None,

            (Self::Unclaimed(_) | Self::Halted { .. }, Change::Outputs { master, .. }) => {
                (Self::Obeyed { master }, Some(Duty::Welcome(master)))
            }
            (Self::Resuming { .. }, Change::Outputs { master, resent: true }) => {
                (Self::Obeyed { master }, None)
            }
            (_, Change::Outputs { .. }) => return None,

            // The master does as Stat_Diag tells it, and that has been acted on.
            (Self::HeldBack { holding, .. }, Change::Halt(Cause::Silence)) => {
                (Self::Halted { cause: Cause::StaticDiagnosis, holding }, None)
            }
            (was, Change::Halt(cause)) => {
                let holding = hold && cause.may_hold();
                let (holding, duty) = match was {
                    // A master that fails again and again without sending outputs is lost only once.
                    Self::Halted { holding: was_holding, .. }
                    | Self::HeldBack { holding: was_holding, .. }
                        if holding || (!was_holding && cause.may_hold()) =>
                    {
                        (holding && was_holding, None)
                    }
                    _ => (holding, Some(Duty::after_loss(cause, holding))),
                };
                match cause {
                    Cause::Exit | Cause::PluginFailed => (Self::Ended { cause, holding }, duty),
                    _ => (Self::Halted { cause, holding }, duty),
                }
            }

            (
                Self::Obeyed { master } | Self::Suspended { master } | Self::Resuming { master },
                Change::Obstacle(Some(Obstacle::StaticDiagnosis)),
            ) => (
                Self::HeldBack { master, holding: hold },
                Some(Duty::after_loss(Cause::StaticDiagnosis, hold)),
            ),
            (
                Self::Obeyed { master } | Self::HeldBack { master, .. } | Self::Resuming { master },
                Change::Obstacle(Some(Obstacle::LostDrive)),
            ) => (Self::Suspended { master }, None),
            (Self::Suspended { master } | Self::HeldBack { master, .. }, Change::Obstacle(None)) => {
                (Self::Resuming { master }, Some(Duty::Ask))
            }
            (_, Change::Obstacle(_)) => return None,
        };
        *self = next;
        duty
    }

    pub(super) fn is_obeyed(self) -> bool {
        matches!(self, Self::Obeyed { .. })
    }

    /// The master is lost, and the motor was left to run.
    pub(super) fn is_holding(self) -> bool {
        matches!(
            self,
            Self::HeldBack { holding: true, .. }
                | Self::Halted { holding: true, .. }
                | Self::Ended { holding: true, .. }
        )
    }

    /// The master that sends outputs.
    pub(super) fn master(self) -> Option<u8> {
        match self {
            Self::Obeyed { master } | Self::Suspended { master } | Self::Resuming { master } => Some(master),
            _ => None,
        }
    }

    /// Why there are no valid outputs.
    pub(super) fn cause(self) -> Option<Cause> {
        match self {
            Self::Halted { cause, .. } | Self::Ended { cause, .. } => Some(cause),
            Self::HeldBack { .. } => Some(Cause::StaticDiagnosis),
            _ => None,
        }
    }
}

impl Duty {
    fn after_loss(cause: Cause, holding: bool) -> Self {
        if holding { Self::Hold(cause) } else { Self::Stop(cause) }
    }
}
