typedef int mpc_integrator; /* this model needs no work space */
