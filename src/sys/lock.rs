//! Mutexes.

use std::cell::UnsafeCell;
use std::io;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks a mutex, and ignores poisoning: a thread that panicked has already failed whatever it was
/// part of.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A mutex with priority inheritance. With an ordinary one, a real-time thread waits for as long
/// as any third thread keeps the holder off the CPU, which is milliseconds.
#[derive(Debug)]
pub struct Lock<T> {
    /// The pthread mutex, boxed because it must not move. On Linux it holds nothing to free.
    mutex: Box<UnsafeCell<libc::pthread_mutex_t>>,
    value: UnsafeCell<T>,
}

// SAFETY: the value is reached only through a `LockGuard`, of which there is one at a time.
unsafe impl<T: Send> Sync for Lock<T> {}

impl<T> Lock<T> {
    pub fn new(value: T) -> io::Result<Self> {
        let mutex = Box::new(UnsafeCell::new(libc::PTHREAD_MUTEX_INITIALIZER));
        let mut attributes = MaybeUninit::uninit();
        let attributes = attributes.as_mut_ptr();
        // SAFETY: the first call fills in the attributes, and nobody else has the mutex yet.
        let code = unsafe {
            libc::pthread_mutexattr_init(attributes);
            libc::pthread_mutexattr_setprotocol(attributes, libc::PTHREAD_PRIO_INHERIT);
            libc::pthread_mutex_init(mutex.get(), attributes)
        };
        match code {
            0 => Ok(Self { mutex, value: UnsafeCell::new(value) }),
            _ => Err(io::Error::from_raw_os_error(code)),
        }
    }

    pub fn lock(&self) -> LockGuard<'_, T> {
        // SAFETY: the mutex was initialised in `new`, and has not moved.
        let code = unsafe { libc::pthread_mutex_lock(self.mutex.get()) };
        assert_eq!(code, 0, "a mutex that this thread does not hold can be locked");
        LockGuard { lock: self, this_thread: PhantomData }
    }
}

pub struct LockGuard<'a, T> {
    lock: &'a Lock<T>,
    /// Only the thread that locked may unlock.
    this_thread: PhantomData<*mut T>,
}

impl<T> Deref for LockGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the mutex is held.
        unsafe { &*self.lock.value.get() }
    }
}

impl<T> DerefMut for LockGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the mutex is held, and this borrows its only `LockGuard`.
        unsafe { &mut *self.lock.value.get() }
    }
}

impl<T> Drop for LockGuard<'_, T> {
    fn drop(&mut self) {
        // SAFETY: this thread holds the mutex.
        unsafe { libc::pthread_mutex_unlock(self.lock.mutex.get()) };
    }
}
