//! Who asks for a change, why, and whether it is to count yet.

use jiff::Timestamp;
use wattcommons_feedback::Refused;
use wattcommons_protocol::{Author, Hash};

const MOST_NAME_CHARACTERS: usize = 100;
const MOST_REASON_CHARACTERS: usize = 500;

#[derive(Clone, Copy)]
pub struct Instruction<'a> {
    pub author: &'a Author,
    pub now: Timestamp,
    pub by: &'a str,
    pub reason: &'a str,
    pub mode: Mode,
    pub surface: Surface,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Preview,
    Apply,
    /// Applies the change only if it still does what the preview with this digest showed.
    AsPreviewed(Hash),
}

/// Where the person works, so that advice names what they have in front of them.
#[derive(Clone, Copy, PartialEq)]
pub enum Surface {
    Command,
    Console,
}

impl<'a> Instruction<'a> {
    /// Makes the instruction of a program that gives no reason and wants no preview.
    pub fn of(by: &'a str, author: &'a Author, now: Timestamp) -> Self {
        Self {
            author,
            now,
            by,
            reason: "",
            mode: Mode::Apply,
            surface: Surface::Command,
        }
    }

    /// Refuses a change to earlier bills that is to count and has no reason.
    pub fn require_reason(&self) -> Result<(), Refused> {
        if self.mode != Mode::Preview && self.reason.trim().is_empty() {
            let place = self.surface.pick("with --reason", "under “Reason”");
            return Err(Refused(format!(
                "say why {place}. The journal keeps it, and auditors and members can see it"
            )));
        }
        Ok(())
    }

    pub(super) fn check(&self) -> Result<(), Refused> {
        let fits =
            |text: &str, most| text.chars().count() <= most && !text.contains(char::is_control);
        if self.by.trim().is_empty() || !fits(self.by, MOST_NAME_CHARACTERS) {
            return Err(Refused(format!(
                "the name of who makes a change must be one line of 1 to {MOST_NAME_CHARACTERS} characters"
            )));
        }
        match fits(self.reason, MOST_REASON_CHARACTERS) {
            true => Ok(()),
            false => Err(Refused(format!(
                "the reason must be one line of at most {MOST_REASON_CHARACTERS} characters"
            ))),
        }
    }
}

impl Mode {
    pub fn new(is_preview: bool, previewed: Option<Hash>) -> Self {
        match is_preview {
            true => Self::Preview,
            false => previewed.map_or(Self::Apply, Self::AsPreviewed),
        }
    }
}

impl Surface {
    pub fn pick<'a>(self, command: &'a str, console: &'a str) -> &'a str {
        match self {
            Self::Command => command,
            Self::Console => console,
        }
    }
}
