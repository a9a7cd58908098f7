//! Free space, and the last backup.

use std::path::Path;

use jiff::{SignedDuration, Timestamp};
use wattcommons_feedback::{Progress, count};
use wattcommons_treasury::{BackupFolder, CheckedBackup};

use super::services::ServiceAnswer;
use super::{Diagnosis, Installation};

/// A nightly backup may be late by some hours.
const OLDEST_BACKUP: SignedDuration = SignedDuration::from_hours(36);
const BACK_UP: &str = "Take one now: `systemctl start wattcommons-backup@ID`, or `wattcommons backup`. Then see why the schedule did not.";

pub fn disks(installation: &Installation, reserve_bytes: u64) -> Vec<Diagnosis> {
    if installation.data.is_empty() {
        return vec![Diagnosis::skipped("Give a service's folder with --data.")];
    }
    let fix = "Enlarge the disk, or move old backups off it. `wattcommons archive` slows the stores' growth.";
    let examine = |folder: &Path| {
        let name = folder.display();
        let disk = match rustix::fs::statvfs(folder) {
            Ok(disk) => disk,
            Err(cause) => {
                return Diagnosis::failed(
                    format!("{name} cannot be looked at: {cause}."),
                    "Check that its volume is mounted, and that the service has run.",
                );
            }
        };
        let (free, all) = (disk.f_bavail * disk.f_frsize, disk.f_blocks * disk.f_frsize);
        let found = format!(
            "{name} has {:.1} of {:.1} GB free.",
            free as f64 / 1e9,
            all as f64 / 1e9
        );
        match free {
            _ if free < reserve_bytes => Diagnosis::failed(found, fix),
            _ if free < all / 10 => Diagnosis::warning(found, fix),
            _ => Diagnosis::ok(found),
        }
    };
    installation.data.iter().map(|it| examine(it)).collect()
}

pub fn backup(
    installation: &Installation,
    answers: &[ServiceAnswer],
    progress: &Progress,
) -> Diagnosis {
    let Some(folder) = &installation.backups else {
        return match answers
            .iter()
            .find_map(|it| it.metric("settlement_backup_time_seconds"))
        {
            None => Diagnosis::skipped(
                "Give their folder with --backups, or settlement's address with --service.",
            ),
            Some(0.0) => Diagnosis::failed("Settlement knows of no backup.", BACK_UP),
            Some(seconds) => by_age(
                Timestamp::from_second(seconds as i64).unwrap_or_default(),
                "Settlement was told that it verified; the file was not looked at",
            ),
        };
    };
    let Some((taken, file)) = BackupFolder(folder.clone())
        .list()
        .ok()
        .and_then(|mut it| it.pop())
    else {
        return Diagnosis::failed(format!("{} holds no backup.", folder.display()), BACK_UP);
    };
    let fault = match CheckedBackup::of(&file, progress) {
        Ok(it) if !it.verdict.whole => it
            .verdict
            .findings
            .first()
            .map(|it| it.explanation.clone())
            .unwrap_or_default(),
        Ok(it) if it.lost().is_empty() => {
            return by_age(
                taken,
                &format!("It verifies, with {}", count(it.verdict.dates.len(), "day")),
            );
        }
        Ok(it) => {
            return Diagnosis::failed(
                format!(
                    "{} lacks {} that nobody erased.",
                    file.display(),
                    count(it.lost().len(), "PDF")
                ),
                "Bring them back from an older backup, with `wattcommons journal restore` into settlement's folder.",
            );
        }
        Err(cause) => format!("{cause:#}"),
    };
    Diagnosis::failed(
        format!("{} does not verify: {fault}.", file.display()),
        "Take a new backup, and check the disk.",
    )
}

fn by_age(taken: Timestamp, more: &str) -> Diagnosis {
    let found = format!(
        "The last is from {}. {more}.",
        taken.strftime("%Y-%m-%d %H:%M UTC")
    );
    match Timestamp::now().duration_since(taken) {
        age if age > OLDEST_BACKUP => Diagnosis::failed(found, BACK_UP),
        age if age < -SignedDuration::from_mins(5) => Diagnosis::failed(
            found,
            "That is in the future: check the clock, and rename or delete that backup.",
        ),
        _ => Diagnosis::ok(found),
    }
}
