//! A model made ready for the control thread.

use nalgebra::{DMatrix, DVector};

use crate::error::{Error, Result, require};
use crate::gp::{Prediction, Predictor};
use crate::model::{Certificate, Encoder, Model};
use crate::system::{Lie, System};

/// The four controllers. They differ only in the constraint that they hand to the solver.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Law {
    /// CLF-QP on the nominal model.
    Nominal,
    /// CLF-QP on the simulator's plant.
    Plant,
    /// GP-CLF-QP, which learns the drift's error only.
    GpQp,
    /// GP-CLF-SOCP.
    GpSocp,
}

impl Law {
    pub const ALL: [Self; 4] = [Self::Nominal, Self::Plant, Self::GpQp, Self::GpSocp];

    pub fn name(self) -> &'static str {
        match self {
            Self::Nominal => "nominal",
            Self::Plant => "plant",
            Self::GpQp => "gp-qp",
            Self::GpSocp => "gp-socp",
        }
    }

    pub fn learns(self) -> bool {
        matches!(self, Self::GpQp | Self::GpSocp)
    }
}

impl std::str::FromStr for Law {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let law = Self::ALL.into_iter().find(|law| law.name() == name);
        law.ok_or_else(|| {
            Error::input(format!("`{name}` is not one of {}", Self::ALL.map(Self::name).join(", ")))
        })
    }
}

/// A checked model with its work space. Making one allocates; using it does not.
#[derive(Debug)]
pub struct Learned {
    pub id: String,
    encoder: Encoder,
    pub predictor: Predictor,
    /// The input that holds the plant at the goal, by the posterior.
    pub trim: Vec<f64>,
    /// The β that the system file asks for.
    pub beta: f64,
    /// The model's certificate, if it assumes this system's input limits.
    pub certificate: Option<Certificate>,
}

impl Learned {
    /// Fails if the model was made for another system. Any law but `GpQp` takes the full posterior.
    pub fn prepare(system: &System, model: &Model, law: Law) -> Result<Box<Self>> {
        model.require_system(system)?;
        let posterior = if law == Law::GpQp { &model.drift } else { &model.posterior };
        let applies = |certificate: &Certificate| {
            law != Law::GpQp && certificate.limits == Certificate::limits_of(system)
        };
        let mut learned = Box::new(Self {
            id: model.id().into(),
            encoder: model.encoding.encoder(posterior.basis.shape.outputs),
            predictor: Predictor::new(posterior),
            trim: system.nominal.trim.clone(),
            beta: system
                .controller
                .beta
                .value(model.provenance.samples, posterior.information_gain),
            certificate: model.certificate.clone().filter(applies),
        });
        learned.learn_trim(system)?;
        Ok(learned)
    }

    /// `lie` is the nominal CLF at `state`.
    #[inline]
    pub fn predict(&mut self, state: &[f64], lie: &Lie) -> &Prediction {
        let point = self.encoder.point(state, lie.gradient, &[]);
        self.predictor.predict(point.features, point.directions)
    }

    /// At the goal ∇V is zero, so the gradient in x of V̇(x, u) is V's Hessian times ẋ. The trim is
    /// the allowed input that makes this ẋ least, with V̇_nominal + μ for V̇.
    fn learn_trim(&mut self, system: &System) -> Result<()> {
        let (tracked, mut nominal) = (&system.linear.states, system.nominal.evaluator());
        let mut gradient = DMatrix::zeros(tracked.len(), 1 + system.inputs.len());
        for (row, &index) in tracked.iter().enumerate() {
            let step = 1e-5 * system.goal_state[index].abs().max(1.0);
            for offset in [step, -step] {
                let mut state = system.goal_state.clone();
                state[index] += offset;
                let lie = nominal.lie(&state);
                let prediction = self.predict(&state, &lie);
                let finite = prediction
                    .mean
                    .iter()
                    .chain(&prediction.covariance)
                    .all(|value| value.is_finite());
                require!(finite, "the model is damaged: its prediction at the goal is not finite");
                for (column, nominal) in lie.derivative.iter().enumerate() {
                    gradient[(row, column)] +=
                        (nominal + prediction.mean.get(column).unwrap_or(&0.0)) / (2.0 * offset);
                }
            }
        }
        // A CLF that is flat to second order says nothing of ẋ, and keeps the nominal trim.
        if let Some(hessian) = (&system.clf.matrix * 2.0).cholesky() {
            let rate = hessian.solve(&gradient);
            let drift: DVector<f64> = -rate.column(0);
            self.trim =
                system.limits.least_squares(&rate.remove_column(0), &drift, &system.nominal.trim);
        }
        Ok(())
    }
}
