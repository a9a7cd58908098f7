//! Whether the clock can be trusted. Markets open by it, and live reports that are a few minutes off are dropped.

use std::process::Command;

use super::Diagnosis;
use super::services::ServiceAnswer;

const MOST_SKEW_SECONDS: i64 = 30;
const FIX: &str = "Turn time synchronisation on, with `timedatectl set-ntp true` or chrony.";

pub fn examine(answers: &[ServiceAnswer]) -> Diagnosis {
    for answer in answers {
        let seconds = answer.ahead.map_or(0, |it| it.as_secs().abs());
        if seconds > MOST_SKEW_SECONDS {
            return Diagnosis::failed(
                format!(
                    "The clock at {} and this one differ by {seconds} s.",
                    answer.url
                ),
                FIX,
            );
        }
    }
    let said = Command::new("timedatectl")
        .args(["show", "--property=NTPSynchronized", "--value"])
        .output();
    match said.as_ref().map(|it| it.stdout.trim_ascii()) {
        Ok(b"yes") => Diagnosis::ok("It is kept in step with a time server."),
        Ok(b"no") => Diagnosis::failed("It is not kept in step with a time server.", FIX),
        _ => Diagnosis::skipped(
            "timedatectl does not answer here, as in a container. Run it on the host, to see that the clock is synchronised.",
        ),
    }
}
