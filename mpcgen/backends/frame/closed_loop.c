/* A closed loop with a linear plant, for the harness. This follows the binding into the shared library.
 *
 * The plant is a difference equation over its `history`, which has a row per step: the states, and then the deviations
 * of the inputs and of whatever else drives it. Its coefficients repeat after `phases` steps. Each phase has a sparse
 * row for every output and then for every next state, whose `places` count from the start of the present row. */
#include <stddef.h>

typedef struct {
    int (*step)(void *, int); /* NULL holds the inputs */
    void *handle;
    double *y, *r, *d, *u; /* where `step` takes its arguments from, and leaves its input */
    int given, outputs, inputs, r_length, d_length;
} loop_controller;

typedef struct {
    const int *starts, *places;
    const double *factors;
    const double *nominal, *rest;             /* what the inputs and the outputs deviate from */
    double *history;                          /* at the present step */
    const double *input_shift, *output_shift; /* a row per step, added to the inputs and to the outputs */
    int later_shifts;                         /* how many more rows those have; the last is held */
    int states, width, substeps, phases, phase;
} loop_plant;

static void loop_rows(const loop_plant *p, int first, int count, double *to)
{
    for (int i = 0; i < count; i++) {
        double sum = 0;
        for (int t = p->starts[first + i]; t < p->starts[first + i + 1]; t++)
            sum += p->factors[t] * p->history[p->places[t]];
        to[i] = sum;
    }
}

static void loop_hold(const loop_controller *c, const loop_plant *p)
{
    for (int j = 0; j < c->inputs; j++) p->history[p->states + j] = c->u[j] + (p->input_shift[j] - p->nominal[j]);
}

/* `y` comes in as the noise, and leaves as the measurements. */
void python_close_loop(const loop_controller *c, loop_plant *p, size_t samples, const double *r, const double *d,
                       double *y, double *u, int *status, double *outputs)
{
    for (size_t k = 0; k < samples; k++)
        for (int substep = 0; substep < p->substeps; substep++) {
            const int first = p->phase * (c->outputs + p->states);
            loop_rows(p, first, c->outputs, outputs);
            for (int i = 0; i < c->outputs; i++) outputs[i] += p->output_shift[i] + p->rest[i];
            if (!substep) {
                for (int i = 0; i < c->outputs; i++) c->y[i] = *y++ += outputs[i];
                for (int i = 0; i < c->r_length; i++) c->r[i] = *r++;
                for (int i = 0; i < c->d_length; i++) c->d[i] = *d++;
                status[k] = c->step ? c->step(c->handle, c->given) : 0;
                for (int j = 0; j < c->inputs; j++) *u++ = c->u[j];
                loop_hold(c, p);
            }
            loop_rows(p, first + c->outputs, p->states, p->history + p->width);
            outputs += c->outputs;
            p->history += p->width;
            if (p->later_shifts) {
                p->later_shifts--;
                p->input_shift += c->inputs;
                p->output_shift += c->outputs;
            }
            if (++p->phase == p->phases) p->phase = 0;
            loop_hold(c, p);
        }
}
