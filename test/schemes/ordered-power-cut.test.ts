process.env.TEST_SCHEME = 'ordered';
require('../cluster/power-cut.test');
