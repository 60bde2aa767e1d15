//! The choice of instruction set, made at run time.

use std::cell::Cell;

/// An instruction set that the kernels are compiled for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    Portable,
    Avx2,
    Avx512,
}

thread_local! {
    /// The level in use. It is never above what the processor supports, which every kernel's safety
    /// depends on.
    static CURRENT: Cell<Level> = Cell::new(Level::best());
}

impl Level {
    /// The highest level that the processor supports.
    fn best() -> Self {
        #[cfg(target_arch = "x86_64")]
        {
            use std::arch::is_x86_feature_detected as has;
            if has!("avx2") && has!("popcnt") && has!("bmi1") && has!("bmi2") {
                let wide = has!("avx512f")
                    && has!("avx512bw")
                    && has!("avx512dq")
                    && has!("avx512vl")
                    && has!("avx512vbmi2")
                    && has!("avx512vpopcntdq");
                return if wide { Self::Avx512 } else { Self::Avx2 };
            }
        }
        Self::Portable
    }

    /// The level that kernels use on this thread.
    #[inline]
    pub fn current() -> Self {
        CURRENT.get()
    }

    /// Runs `f` once at each level that the processor supports, for tests and benchmarks.
    pub fn each(mut f: impl FnMut(Self)) {
        let before = Self::current();
        for level in [Self::Portable, Self::Avx2, Self::Avx512] {
            if level <= Self::best() {
                CURRENT.set(level);
                f(level);
            }
        }
        CURRENT.set(before);
    }
}

/// Defines functions whose body is compiled once for each [`Level`] and chosen on each call.
///
/// The `multiversion` crate does the same, but cannot be told to take a lesser path, which the tests
/// need in order to cover all three on one machine.
macro_rules! kernel {
    ($(
        $(#[$meta:meta])*
        $vis:vis fn $name:ident($($arg:ident: $type:ty),* $(,)?) $(-> $result:ty)? $body:block
    )*) => {$(
        $(#[$meta])*
        #[allow(unsafe_code)]
        $vis fn $name($($arg: $type),*) $(-> $result)? {
            #[inline(always)]
            fn portable($($arg: $type),*) $(-> $result)? $body

            #[cfg(target_arch = "x86_64")]
            {
                use $crate::bits::simd::Level;

                #[target_feature(enable = "avx2,popcnt,bmi1,bmi2")]
                fn avx2($($arg: $type),*) $(-> $result)? {
                    portable($($arg),*)
                }
                #[target_feature(enable = "avx2,popcnt,bmi1,bmi2")]
                #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vpopcntdq")]
                fn avx512($($arg: $type),*) $(-> $result)? {
                    portable($($arg),*)
                }
                match Level::current() {
                    // SAFETY: the current level is one that the processor supports.
                    Level::Avx512 => return unsafe { avx512($($arg),*) },
                    // SAFETY: the current level is one that the processor supports.
                    Level::Avx2 => return unsafe { avx2($($arg),*) },
                    Level::Portable => {}
                }
            }
            portable($($arg),*)
        }
    )*};
}
