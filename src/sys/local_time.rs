//! The time of day in the zone that `TZ` or the system names.

use std::mem;
use std::time::SystemTime;

/// From 1901 to 2099, dates and their weekdays repeat after 28 years.
const CALENDAR_CYCLE: u64 = (28 * 365 + 7) * 24 * 60 * 60;

/// The current local time. Where `time_t` has 32 bits, a time after 2038 gets the year and the time
/// zone rules of an earlier year with the same calendar.
pub(crate) fn now() -> libc::tm {
    let since_1970 = super::wall_clock::now()
        .duration_since(SystemTime::UNIX_EPOCH)
        .unwrap_or_default();
    let time = same_date_that_fits(since_1970.as_secs());
    // SAFETY: zeros are a valid `tm`, the pointers outlive the call, and no thread can change `TZ`.
    unsafe {
        let mut local = mem::zeroed();
        libc::localtime_r(&time, &mut local);
        local
    }
}

/// Goes back by whole calendar cycles until the time fits a `T`.
fn same_date_that_fits<T: TryFrom<u64> + Default>(mut seconds: u64) -> T {
    loop {
        if let Ok(time) = seconds.try_into() {
            return time;
        }
        let Some(earlier) = seconds.checked_sub(CALENDAR_CYCLE) else {
            return T::default();
        };
        seconds = earlier;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_after_2038_moves_to_an_earlier_year_only_if_it_overflows() {
        let leap_day_2040 = 2_214_086_400;
        let leap_day_2012 = 1_330_473_600;
        assert_eq!(same_date_that_fits::<i32>(leap_day_2040), leap_day_2012);
        assert_eq!(same_date_that_fits::<u64>(leap_day_2040), leap_day_2040);
    }
}
