//! Conversions that depend on the session's time zone.

use std::cmp::Ordering;
use std::ffi::{CStr, CString};

use pgrx::pg_sys;

/// The range of finite timestamps, and the first finite date.
pub const TIMESTAMPS: std::ops::Range<i64> = -211_813_488_000_000_000..9_223_371_331_200_000_000;
const FIRST_DATE: i32 = -2_451_545;

/// The `timestamptz` for a local `timestamp`, or the side on which it is out of range.
pub fn instant_of_timestamp(local: i64) -> Result<i64, Ordering> {
    // SAFETY: it takes any timestamp, and reports overflow through the pointer.
    checked(|overflow| unsafe { pg_sys::timestamp2timestamptz_opt_overflow(local, overflow) })
}

/// The `timestamptz` at which a date begins, or the side on which it is out of range.
pub fn instant_of_date(date: i32) -> Result<i64, Ordering> {
    // SAFETY: it takes any date, and reports overflow through the pointer.
    checked(|overflow| unsafe { pg_sys::date2timestamptz_opt_overflow(date, overflow) })
}

/// Compares the start of a date, in the session's time zone, with a `timestamptz`.
pub fn compare_date(date: i32, instant: i64) -> Ordering {
    if date < FIRST_DATE {
        return Ordering::Less;
    }
    // SAFETY: it takes any valid date and instant.
    unsafe { pg_sys::date_cmp_timestamptz_internal(date, instant) }.cmp(&0)
}

fn checked(convert: impl FnOnce(&mut i32) -> i64) -> Result<i64, Ordering> {
    let mut overflow = 0;
    let instant = convert(&mut overflow);
    if overflow == 0 { Ok(instant) } else { Err(overflow.cmp(&0)) }
}

/// Whether a zone is a POSIX specification with its own rules, which may change the clock and
/// change it back within a day. No zone of the tz database does that.
fn has_own_rules(zone: &[u8]) -> bool {
    zone.contains(&b',')
}

/// Whether the session's time zone never changes the clock twice within a day.
pub fn is_regular_session_zone() -> bool {
    // SAFETY: a session has a zone, and that has a name.
    let name = unsafe { CStr::from_ptr(pg_sys::pg_get_timezone_name(pg_sys::session_timezone)) };
    !has_own_rules(name.to_bytes())
}

/// Whether a name in lower case now stands for a fixed offset, or for a zone of the tz database.
///
/// An abbreviation whose offset has changed is neither: `AT TIME ZONE` uses that offset, and
/// `date_trunc` the clock of the zone behind it.
pub fn is_regular_zone(name: &[u8]) -> bool {
    !has_own_rules(name)
        && CString::new(name)
            .is_ok_and(|name| !crate::pg::compat::is_dynamic_zone_abbreviation(&name))
}
