//! Means with Student's intervals, t-tests, a test for two outcomes, shares, and Holm's correction.

use statrs::distribution::{Binomial, ContinuousCDF, Discrete, DiscreteCDF, StudentsT};

/// The chance that an interval misses, and that a report holds a false verdict.
pub const ALPHA: f64 = 0.05;

/// What the tests need to know of a sample.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Moments {
    pub n: usize,
    pub mean: f64,
    /// The variance with Bessel's correction. It is zero for one value.
    pub variance: f64,
}

impl Moments {
    pub fn of(values: &[f64]) -> Option<Self> {
        let first = *values.first()?;
        let n = values.len();
        // Summing offsets keeps the mean of equal values exact, and so their variance zero.
        let mean = first + values.iter().map(|value| value - first).sum::<f64>() / n as f64;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        Some(Self { n, mean, variance: squares / (n - 1).max(1) as f64 })
    }

    /// Half the width of the mean's 95% interval. One value has none.
    pub fn margin(self) -> Option<f64> {
        Some(critical(&student(self.n as f64 - 1.0)?) * self.squared_error().sqrt())
    }

    /// These moments, but with a standard deviation of at least `least_deviation`.
    pub fn spread_at_least(self, least_deviation: f64) -> Self {
        Self { variance: self.variance.max(least_deviation * least_deviation), ..self }
    }

    /// The square of the mean's standard error.
    fn squared_error(self) -> f64 {
        self.variance / self.n as f64
    }
}

/// How sure a difference of two means is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TTest {
    /// Half the width of the difference's 95% interval.
    pub margin: f64,
    /// The two-sided p-value.
    pub p: f64,
    standard_error: f64,
    distribution: StudentsT,
}

impl TTest {
    fn new(difference: f64, standard_error: f64, freedom: f64) -> Option<Self> {
        let distribution = student(freedom)?;
        let p = 2.0 * distribution.sf(difference.abs() / standard_error);
        Some(Self {
            margin: critical(&distribution) * standard_error,
            p,
            standard_error,
            distribution,
        })
    }

    /// The chance that the estimate falls short of the true difference by more than `distance`.
    pub fn beyond(self, distance: f64) -> f64 {
        self.distribution.sf(distance / self.standard_error)
    }
}

/// Student's test of the differences within pairs, whose standard deviation counts as at least
/// `least_deviation`. It needs two pairs.
pub fn paired(a: &[f64], b: &[f64], least_deviation: f64) -> Option<TTest> {
    let differences: Vec<f64> = a.iter().zip(b).map(|(a, b)| a - b).collect();
    let moments = Moments::of(&differences)?.spread_at_least(least_deviation);
    TTest::new(moments.mean, moments.squared_error().sqrt(), moments.n as f64 - 1.0)
}

/// The t-test of Welch (1947). It needs two values on each side, and some spread on one.
pub fn welch(a: Moments, b: Moments) -> Option<TTest> {
    if a.n < 2 || b.n < 2 {
        return None;
    }
    let squared_error = a.squared_error() + b.squared_error();
    let share =
        |side: Moments| (side.squared_error() / squared_error).powi(2) / (side.n - 1) as f64;
    // The degrees of freedom are those of the Welch-Satterthwaite equation.
    TTest::new(a.mean - b.mean, squared_error.sqrt(), 1.0 / (share(a) + share(b)))
}

/// A p-value for runs that fall into either of two outcomes, such as with and without a time-out:
/// the chance that one and the same variant gives two samples as unlike as `a` and `b`.
///
/// A t-test cannot allow for that. Three runs that all met a time-out and three that all escaped it
/// have no spread, and so look certain to differ.
pub fn two_outcomes(a: &[f64], b: &[f64]) -> f64 {
    let mut all = [a, b].concat();
    all.sort_by(f64::total_cmp);
    let gaps = all.windows(2).map(|pair| (pair[1] - pair[0], pair[0]));
    let (widest_gap, below_gap) = gaps.max_by(|x, y| x.0.total_cmp(&y.0)).unwrap_or_default();
    let high_runs = |side: &[f64]| side.iter().filter(|&&value| value > below_gap).count();
    let mean = |side: &[f64]| side.iter().sum::<f64>() / side.len() as f64;
    let shift = high_runs(a) as f64 / a.len() as f64 - high_runs(b) as f64 / b.len() as f64;
    // If the widest gap between values explains most of the difference of the means, the values
    // below and above it are the two outcomes. Otherwise the samples get the least p-value that
    // their sizes allow.
    if widest_gap * shift / (mean(a) - mean(b)) >= 0.5 {
        storer_kim([high_runs(a), high_runs(b)], [a.len(), b.len()])
    } else {
        cleanest_split(a.len(), b.len())
    }
}

/// The least p-value that samples of these sizes can have: 1/32 for three runs each.
pub fn cleanest_split(a: usize, b: usize) -> f64 {
    let share = a as f64 / (a + b) as f64;
    let chance = |high: usize, low: usize| share.powf(high as f64) * (1.0 - share).powf(low as f64);
    chance(a, b) + chance(b, a)
}

/// Storer and Kim's test (1990) of two proportions, which are `high[0]` of `sizes[0]` and `high[1]`
/// of `sizes[1]`. Returns the two-sided chance of proportions that differ at least as much.
fn storer_kim(high: [usize; 2], sizes: [usize; 2]) -> f64 {
    let share = (high[0] + high[1]) as f64 / (sizes[0] + sizes[1]) as f64;
    let [a, b] = sizes.map(|n| {
        let counts = Binomial::new(share, n as u64).expect("a share is from 0 to 1");
        Vec::from_iter((0..=n as u64).map(|count| counts.pmf(count)))
    });
    // The difference of the two proportions, times both sizes so that it is a whole number.
    let distance = |i: usize, j: usize| (i * sizes[1]).abs_diff(j * sizes[0]);
    let pairs = (0..a.len()).flat_map(|i| (0..b.len()).map(move |j| (i, j)));
    let as_unlike = pairs.filter(|&(i, j)| distance(i, j) >= distance(high[0], high[1]));
    as_unlike.map(|(i, j)| a[i] * b[j]).sum::<f64>().min(1.0)
}

/// The two-sided chance that a fair coin falls as unevenly as `heads` and `tails`.
pub fn sign_test(heads: usize, tails: usize) -> f64 {
    let coin = Binomial::new(0.5, (heads + tails) as u64).expect("a half is a chance");
    (2.0 * coin.cdf(heads.min(tails) as u64)).min(1.0)
}

/// The 95% interval of a share, by Wilson (1927).
pub fn share_interval(part: usize, whole: usize) -> [f64; 2] {
    /// The 97.5th percentile of the normal distribution.
    const Z: f64 = 1.959_963_984_540_054;
    let (hits, n) = (part as f64, whole as f64);
    let reach = Z * (hits * (n - hits) / n + Z * Z / 4.0).sqrt();
    [-reach, reach].map(|side| ((hits + Z * Z / 2.0 + side) / (n + Z * Z)).clamp(0.0, 1.0))
}

/// Holm (1979): p-values that allow for their number, however the tests depend on each other.
pub fn holm(p: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> = (0..p.len()).collect();
    order.sort_by(|&a, &b| p[a].total_cmp(&p[b]));
    let mut adjusted = vec![1.0; p.len()];
    let mut highest: f64 = 0.0;
    for (rank, index) in order.into_iter().enumerate() {
        highest = highest.max(p[index] * (p.len() - rank) as f64).min(1.0);
        adjusted[index] = highest;
    }
    adjusted
}

/// The nearest-rank quantile of sorted values.
pub fn quantile(sorted: &[f64], share: f64) -> Option<f64> {
    let rank = (share * sorted.len() as f64).ceil() as usize;
    sorted.get(rank.saturating_sub(1)).copied()
}

fn student(freedom: f64) -> Option<StudentsT> {
    StudentsT::new(0.0, 1.0, freedom).ok()
}

/// The critical value for a 95% interval. It is found by bisection, because statrs's own inverse is
/// inaccurate at many degrees of freedom.
fn critical(distribution: &StudentsT) -> f64 {
    // The value lies between 1.96, for infinite degrees of freedom, and 12.71, for one.
    let (mut low, mut high) = (1.9_f64, 13.0);
    while high - low > 1e-10 {
        let middle = low.midpoint(high);
        if distribution.sf(middle) > ALPHA / 2.0 { low = middle } else { high = middle }
    }
    high
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected values are from SciPy 1.17.1: `sem(a) * t.ppf(0.975, n - 1)` and
    /// `ttest_ind(a, b, equal_var=False)`.
    #[test]
    fn intervals_and_tests_agree_with_scipy() {
        let cases: [(&[f64], &[f64], [f64; 3]); 3] = [
            (
                &[4523.1, 4611.8, 4498.2, 4570.4, 4555.0],
                &[4102.7, 4390.3, 3987.5, 4251.9],
                [54.310559282903064, 271.9519799847527, 0.021826379686458824],
            ),
            (
                &[16.0, 15.0],
                &[390.0, 640.0],
                [6.353102368087347, 1588.168201726026, 0.15610322179670252],
            ),
            (
                &[37.3, 37.1, 37.4],
                &[37.2, 37.5, 37.0, 37.3, 37.6, 36.9],
                [0.3794583033596717, 0.33995153935902256, 0.9102650682188427],
            ),
        ];
        for (a, b, expected) in cases {
            let (a, b) = (Moments::of(a).unwrap(), Moments::of(b).unwrap());
            let test = welch(a, b).unwrap();
            for (ours, theirs) in [a.margin().unwrap(), test.margin, test.p].iter().zip(expected) {
                assert!((ours / theirs - 1.0).abs() < 1e-8, "{ours} is not {theirs}");
            }
        }
        for (freedom, theirs) in [(999.0, 1.96234146), (99_999.0, 1.95998771)] {
            assert!((critical(&student(freedom).unwrap()) - theirs).abs() < 1e-7);
        }
    }

    #[test]
    fn pairs_signs_and_shares_agree_with_their_closed_forms() {
        // The differences 1, 2 and 3 give t = 2√3, and two degrees of freedom p = 1 - t / √(2 +
        // t²).
        let test = paired(&[11.0, 52.0, 93.0], &[10.0, 50.0, 90.0], 0.0).unwrap();
        assert!((test.p - (1.0 - (12.0_f64 / 14.0).sqrt())).abs() < 1e-9);
        assert!((test.beyond(test.margin) - ALPHA / 2.0).abs() < 1e-9);
        assert!((sign_test(9, 1) - 22.0 / 1024.0).abs() < 1e-12);
        assert_eq!(sign_test(0, 0), 1.0);
        // Each end of Wilson's interval is 1.96 of its own standard errors from the share.
        for end in share_interval(30, 200) {
            assert!(((end - 0.15).abs() / (end * (1.0 - end) / 200.0).sqrt() - 1.96).abs() < 1e-4);
        }
    }

    #[test]
    fn one_value_has_no_interval_and_equal_values_no_test() {
        let (one, equal) = (Moments::of(&[3.0]).unwrap(), Moments::of(&[0.1; 7]).unwrap());
        assert_eq!((one.margin(), welch(one, equal)), (None, None));
        assert_eq!((equal.mean, equal.margin(), welch(equal, equal)), (0.1, Some(0.0), None));
    }

    #[test]
    fn the_chance_of_a_split_is_that_of_tossing_coins() {
        let near = |a: &[f64], b: &[f64], p: f64| assert!((two_outcomes(a, b) - p).abs() < 1e-12);
        near(&[30.0; 3], &[28.0; 3], 2.0 / 64.0);
        near(&[1201.0, 1195.0, 1203.0], &[998.0, 1004.0, 1000.0], 2.0 / 64.0);
        // Of the 256 ways for eight coins to fall, 74 have heads that differ by two or more.
        near(&[1.0, 1.0, 1.0, 0.0], &[0.0, 0.0, 0.0, 1.0], 74.0 / 256.0);
        near(&[1.0, 2.0, 3.0, 4.0], &[2.5, 3.5, 4.5, 5.5], 2.0 / 256.0);
    }

    #[test]
    fn holm_steps_down_and_keeps_the_order_of_the_p_values() {
        assert_eq!(holm(&[0.125, 0.03125, 0.75, 0.15625]), [0.375, 0.125, 0.75, 0.375]);
    }
}
