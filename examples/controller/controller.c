/* A 1 kHz computed-torque controller, tracking a trajectory on a simulated UR5.
 *
 * The controller calls the generated inverse dynamics once a tick. The plant is the generated forward dynamics,
 * integrated by Runge-Kutta under the held torque. It starts off the trajectory, and the error must die away.
 */
#include <math.h>
#include <stdio.h>

#include "ur5.h"

enum { N = UR5_JOINTS, TICKS = 3000, SETTLED_AFTER = 1000 };
static const double PERIOD = 1e-3;    /* s */
static const double BANDWIDTH = 30;   /* rad/s, critically damped */
static const double ALLOWED = 1e-4;   /* rad, once settled */

typedef struct {
    double q[N], qd[N];
} State;

static void reference(double t, State *wanted, double qdd[N])
{
    for (int i = 0; i < N; i++) {
        const double frequency = 1.0 + 0.4 * i, amplitude = 0.6;
        wanted->q[i] = amplitude * sin(frequency * t) - 0.8;
        wanted->qd[i] = amplitude * frequency * cos(frequency * t);
        qdd[i] = -amplitude * frequency * frequency * sin(frequency * t);
    }
}

/* This is all that runs in the real-time loop. A torque is held for a tick, so it is the one for the tick's middle. */
static void control(const State *measured, const State *wanted, const double feedforward[N], double tau[N])
{
    State middle;
    double qdd[N];
    for (int i = 0; i < N; i++) {
        qdd[i] = feedforward[i] + 2 * BANDWIDTH * (wanted->qd[i] - measured->qd[i])
            + BANDWIDTH * BANDWIDTH * (wanted->q[i] - measured->q[i]);
        middle.q[i] = measured->q[i] + PERIOD / 2 * measured->qd[i];
        middle.qd[i] = measured->qd[i] + PERIOD / 2 * qdd[i];
    }
    ur5_inverse_dynamics(middle.q, middle.qd, qdd, tau);
}

static void advance_plant(State *state, const double tau[N])
{
    static const double weights[4] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6}, reaches[4] = {0.5, 0.5, 1, 0};
    const State start = *state;
    State stage = start;
    for (int k = 0; k < 4; k++) {
        double qdd[N];
        ur5_forward_dynamics(stage.q, stage.qd, tau, qdd);
        for (int i = 0; i < N; i++) {
            state->q[i] += PERIOD * weights[k] * stage.qd[i];
            state->qd[i] += PERIOD * weights[k] * qdd[i];
            stage.q[i] = start.q[i] + PERIOD * reaches[k] * stage.qd[i];
            stage.qd[i] = start.qd[i] + PERIOD * reaches[k] * qdd[i];
        }
    }
}

int main(void)
{
    State plant, wanted, ahead;
    double feedforward[N], unused[N], tau[N], worst = 0;
    reference(0, &plant, feedforward);
    for (int i = 0; i < N; i++) plant.q[i] += 0.1;

    for (int tick = 0; tick < TICKS; tick++) {
        double error = 0;
        reference(tick * PERIOD, &wanted, unused);
        reference((tick + 0.5) * PERIOD, &ahead, feedforward);
        for (int i = 0; i < N; i++) error = hypot(error, wanted.q[i] - plant.q[i]);
        if (tick % 250 == 0) printf("t = %.2f s  error %.1e rad\n", tick * PERIOD, error);
        if (tick >= SETTLED_AFTER && !(error <= worst)) worst = error;
        control(&plant, &wanted, feedforward, tau);
        advance_plant(&plant, tau);
    }
    printf("largest error once settled: %.1e rad\n", worst);
    return !(worst < ALLOWED);
}
